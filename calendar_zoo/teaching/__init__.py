"""The pricing game, and the paper's stock sweep."""
