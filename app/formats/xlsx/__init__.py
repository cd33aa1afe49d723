"""Reading and writing the XLSX file format."""
