"""How uncertain the estimates are: one file for each kind of error."""
