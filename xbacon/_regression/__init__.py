"""BACON regression."""
