"""Which cells of the flagged rows are wrong, what they should be, and why. It is host work."""
