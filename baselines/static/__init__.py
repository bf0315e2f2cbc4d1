"""Calendars that need no LP."""
