"""Summaries, plots and the report. Takes plain tables and imports no model."""
