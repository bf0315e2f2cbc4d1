"""Look inside a policy, and record what it does."""
