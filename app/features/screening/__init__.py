"""Counts of the people who were screened and not randomized, for the flow diagram."""
