"""Is the robust method valid? See `__main__.py`."""
