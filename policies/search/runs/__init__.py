"""Annealing by moves on each item's runs. It keeps the rules, and scales to a thousand items."""
