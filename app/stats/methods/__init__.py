"""The methods, one folder for each version of each, and what they share."""

# A trial keeps the version that it started with. A change to any number that the method gives
# needs a new version, with the old behaviour kept for the trials that are running on it.
METHOD_VERSION = 1
