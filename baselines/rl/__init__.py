"""Comparators trained with Stable-Baselines3. Only training needs it; a saved agent does not."""
