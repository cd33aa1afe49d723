"""A trial linked to a REDCap project: its records are randomized, and its outcomes fetched."""
