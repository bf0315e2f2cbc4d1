"""Reading a sales history. Needs the `fit` extra."""
