"""The functions that a formula may call, and what they learn from the data."""
