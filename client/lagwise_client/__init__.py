"""A client for Lagwise. The names in `__all__` are public, and are only ever added to."""

from lagwise_client._errors import InvalidWebhook, LagwiseError, ResultUnknown, SimulationFailed
from lagwise_client._replies import Assignment, Changes, Outcome, Participant, TrialState
from lagwise_client._service import Lagwise
from lagwise_client._simulation import Simulation
from lagwise_client._tables import effects_table
from lagwise_client._trial import Trial
from lagwise_client._webhooks import verify_webhook

__version__ = "0.3.0"

__all__ = [
    "Assignment",
    "Changes",
    "InvalidWebhook",
    "Lagwise",
    "LagwiseError",
    "Outcome",
    "Participant",
    "ResultUnknown",
    "Simulation",
    "SimulationFailed",
    "Trial",
    "TrialState",
    "effects_table",
    "verify_webhook",
]
