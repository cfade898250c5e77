"""The check of the risk model, and its mending."""
