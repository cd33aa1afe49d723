"""Closing stages, and reading what each closing found."""
