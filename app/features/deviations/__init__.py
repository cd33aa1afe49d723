"""Deviations from the protocol, which decide who is in the per-protocol analysis."""
