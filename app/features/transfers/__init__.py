"""Files into and out of a stored trial. The reading and writing are in `app.formats.tables`."""
