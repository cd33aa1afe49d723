"""What every layer shares: errors, limits, policy, request types and settings."""
