"""Imported by array_api_compat, and never used."""
