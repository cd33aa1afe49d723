"""The arrays, tallies and estimates that all the statistics share."""
