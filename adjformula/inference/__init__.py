"""From estimates and their errors to intervals, flags and ranks."""
