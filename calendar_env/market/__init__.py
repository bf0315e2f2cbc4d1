"""Batches of episodes, and the tables that make a period quick to play."""
