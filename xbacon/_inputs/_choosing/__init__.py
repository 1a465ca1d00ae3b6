"""Choosing the columns of a data frame that are measurements."""
