"""What is sold, and to whom: the instance, its offers, its calendars and its demand."""
