"""What every kind of BACON shares: the loop, subsets, selection, moments and shapes."""
