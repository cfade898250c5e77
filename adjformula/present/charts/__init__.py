"""The plots, drawn from plain tables."""
