"""Enrolling participants, recording their outcomes and reading them."""
