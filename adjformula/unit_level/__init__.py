"""Models for one row per unit."""
