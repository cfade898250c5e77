"""Comparing units with a frozen standard."""
