"""What a trial is and what may happen to it. Nothing here may use SQL."""
