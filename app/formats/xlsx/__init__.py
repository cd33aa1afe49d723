"""Reads and writes the XLSX file format. Reading starts in `workbook.py`."""
