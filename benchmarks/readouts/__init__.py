"""Benchmarks of early readouts."""
