"""Methods on one variable at a time."""
