"""Sums and products that hold in most rows. `_check.py` has the check, and the others its steps."""
