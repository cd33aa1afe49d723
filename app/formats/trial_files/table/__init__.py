"""Finding the table in a CSV or XLSX file, and writing one."""
