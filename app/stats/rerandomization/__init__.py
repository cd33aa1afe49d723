"""The re-randomization test, which runs a trial's own allocation again on the same people."""
