"""Writing back: repairs into a copy of the data, and labels into a pickle."""
