"""A fitted risk model without its cases: kept, shared, and used to judge new cases."""
