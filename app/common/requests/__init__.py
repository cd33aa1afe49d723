"""Building blocks for everything that users send."""
