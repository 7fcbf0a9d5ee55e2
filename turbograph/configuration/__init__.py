"""A graph and its schedule as validated data."""
