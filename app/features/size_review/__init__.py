"""Reviewing a running trial's size, with nothing read by arm."""
