"""BACON on a table of several variables."""
