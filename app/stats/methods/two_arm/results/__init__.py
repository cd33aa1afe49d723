"""The arrays as an interim and a report, with names and notes."""
