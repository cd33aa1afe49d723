"""Coded kits: loading, moving and replacing them, and the stock."""
