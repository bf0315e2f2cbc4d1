"""Reading and writing the stored formats."""
