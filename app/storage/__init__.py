"""The database, and a stored trial with its lock and its trail."""
