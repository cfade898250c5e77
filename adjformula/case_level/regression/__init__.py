"""A case-level fit as a regression: its terms, its likelihood and its smaller models."""
