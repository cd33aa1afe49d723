"""Carrying on after a restore from a backup."""
