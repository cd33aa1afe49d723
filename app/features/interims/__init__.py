"""Closing stages, and reading the interim analysis that each closing runs."""
