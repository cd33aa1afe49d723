"""A stored trial: its state, its lock, and the trail that every change is written to."""
