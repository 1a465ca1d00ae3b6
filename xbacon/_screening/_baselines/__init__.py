"""What a cell is compared with: the table, its group, or its neighbours in time."""
