"""Simulations as stored jobs, computed outside the serving process."""
