"""Rows as arrays, and passes over them."""
