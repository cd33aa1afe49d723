"""The shape of an interim and a report, and the notes that they can carry."""
