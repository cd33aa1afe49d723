"""The audit trail as people read it, the bundle, and verifying a trial from its trail."""
