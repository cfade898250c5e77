"""From a formula to arrays by passes, for a table that comes in partitions."""
