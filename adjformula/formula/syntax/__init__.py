"""A formula's text, read into its sides, terms and expressions."""
