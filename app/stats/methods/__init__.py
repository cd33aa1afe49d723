"""The methods, one folder for each version of each, and what they share."""
