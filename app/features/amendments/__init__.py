"""Changing a running trial's protocol."""
