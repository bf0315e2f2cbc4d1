"""Saved env specs, such as those in Minari datasets, find the wrappers by this module's name."""

from calendar_env.env.continuous import ContinuousPrices, VectorContinuousPrices

__all__ = ["ContinuousPrices", "VectorContinuousPrices"]
