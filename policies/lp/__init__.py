"""The linear programs that bound every policy's revenue, and that calendars are drawn from."""
