"""The audit trail: its hash chain, its formats, and how an entry is checked."""
