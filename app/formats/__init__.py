"""Files that people bring and take away. Nothing here knows HTTP or the database."""
