"""Sellers who post offers at the same time, to customers who choose across all of them."""
