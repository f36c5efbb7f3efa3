"""The case file: its schema, reading it, and its formulas."""
