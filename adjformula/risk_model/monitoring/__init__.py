"""Watching units case by case for a slip from a frozen standard."""
