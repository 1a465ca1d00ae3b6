"""`screen`: errors in the cells of a table as it comes. docs/methods.md describes the steps."""
