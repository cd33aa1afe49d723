"""Files into and out of a stored trial. `app.formats.trial_files` reads and writes them."""
