"""The `calendar-env` command."""

from calendar_zoo.cli.entry import app, main

__all__ = ["app", "main"]
