"""What presents or stores a result: summaries, tables, plots and the model file."""
