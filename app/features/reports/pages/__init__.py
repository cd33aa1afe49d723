"""What each report says, as the one description from which its page and its PDF are made."""
