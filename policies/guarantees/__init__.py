"""The paper's assumptions, and the premises of its theorems."""
