"""The engine that carries each item's stock forward in time, and its values back."""
