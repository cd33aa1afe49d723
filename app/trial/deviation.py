"""A deviation from the protocol, by or for one participant."""

from typing import NamedTuple


class Deviation(NamedTuple):
    id: str
    """The caller's own name for it, which no other deviation in the trial has."""
    reason: str
    excludes: bool
    """It leaves the participant out of the per-protocol analysis, but not out of the main one."""
    recorded_at: str
    """It is text, as the audit trail writes a time."""
    retracted: bool = False
