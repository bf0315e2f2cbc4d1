"""Dynamic policies for instances of any size."""
