"""The final report's content, which is stored with the trial and verified."""
