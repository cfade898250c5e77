"""The fit that all generalised linear families share."""
