"""Saved env specs find the vector env by this module's name."""

from calendar_env.env.vector import CalendarVectorEnv

__all__ = ["CalendarVectorEnv"]
