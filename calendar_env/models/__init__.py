"""Play models from outside the library, such as Stable-Baselines3's, as they were trained."""
