"""All the SQL of a trial: the database itself, and how a trial is kept in its tables."""
