"""The code behind ``rareest.extend``."""
