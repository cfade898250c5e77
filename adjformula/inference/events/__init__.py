"""Units' rates and their limits, from counts of events."""
