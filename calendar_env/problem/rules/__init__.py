"""Business rules on calendars: their keys, their meaning, and whether any calendar keeps them."""
