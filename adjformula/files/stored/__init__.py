"""Formats that store their cells' types, each read through its own library."""
