"""The bends and interactions that a formula lacks: for one row a unit, and for many."""
