"""What a simulation's report says, as the one description for its page and its PDF."""
