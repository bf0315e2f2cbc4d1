"""The Gymnasium face. Saved env specs find `CalendarEnv` by this module's name."""

from calendar_env.env.single import CalendarEnv

__all__ = ["CalendarEnv"]
