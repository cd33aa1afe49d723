"""Corrections and emergency unblinding. Each is recorded with a reason, and never undone."""
