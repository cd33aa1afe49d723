"""The trail as people read it, the bundle, and checking a trial from its trail."""
