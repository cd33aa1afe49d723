"""A trial's life: creating, pausing, stopping and completing it."""
