"""A trial held in memory, which verification rebuilds from the audit trail."""
