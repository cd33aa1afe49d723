"""The types of outcome, one file each. Nothing else asks which type an outcome is."""
