"""Competing sellers: best responses, and equilibria in calendars and in dynamic prices."""
