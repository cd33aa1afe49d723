"""The blinded review of a trial's size, from data that are pooled over the arms."""
