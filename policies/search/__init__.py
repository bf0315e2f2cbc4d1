"""The search for the best calendar."""
