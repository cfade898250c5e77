"""Further questions about a fit."""
