"""The test that runs a trial's own allocation again on the same people."""
