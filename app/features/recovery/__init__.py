"""Carrying trials on in another database: after a restore from a backup, or after a move."""
