"""Files of participants, outcomes and kits, read against a design."""
