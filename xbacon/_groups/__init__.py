"""Fits by group: the keys, stacks of similar groups, and BACON on those."""
