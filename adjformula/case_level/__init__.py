"""Models for many cases per unit."""
