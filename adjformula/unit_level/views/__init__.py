"""Findings, summaries and plots, each made from a plain description of a fit."""
