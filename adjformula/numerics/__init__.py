"""Array routines that more than one model needs."""
