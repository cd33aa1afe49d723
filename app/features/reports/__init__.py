"""Reports for people to decide from."""
