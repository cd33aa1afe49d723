"""The routes that record a restore from a backup, and take in what the backup lacks."""

from itertools import cycle

from app.common import errors
from app.common.permissions import Permission
from app.common.requests.trial_changes import Reasoned
from app.features.recovery import service
from app.features.recovery.schemas import LostEntries, Recovered
from app.features.trials.schemas import Trial
from app.web.parameters import OnTrial
from app.web.routing import Routes

recovering = Routes(
    "After a restore from a backup",
    "Record the restore, take in what the backup lacks, then resume.",
)

# These are ten, so that the size review, whose example comes next, has enough outcomes.
_LOST_OUTCOMES = {
    f"{number:03}": value
    for number, value in enumerate([2.1, 3.4, 1.2, 2.9, 2.6, 4.3, 1.8, 0.9, 3.0, 3.7], 2)
}


@recovering(
    "POST /v1/trials/{trial}/restore",
    "Record a restore",
    Permission.DIRECT,
    errors.TrialComplete,
    example={"reason": "Practising a restore."},
)
def record_restore(context: OnTrial, request: Reasoned) -> Trial:
    """Pauses the trial and gives it a new seed, since people have seen what the old one gives next.

    Not needed if the trial already shows `restored`. File the new entry of `later_commitments`.
    """
    return service.restore(context, request.reason)


@recovering(
    "POST /v1/trials/{trial}/lost-entries",
    "Take in lost assignments and outcomes",
    Permission.DIRECT,
    errors.NotRestored,
    errors.TrialComplete,
    bulk=True,
    example={
        "reason": "From the pharmacy's log.",
        "participants": [
            {"id": person, "covariates": {"sex": "M"}, "site": "south", "arm": arm, "stage": 2}
            for person, arm in zip(_LOST_OUTCOMES, cycle(["cash", "usual_care"]))
        ],
        "outcomes": [
            {"participant": person, "value": value, "stage": 2}
            for person, value in _LOST_OUTCOMES.items()
        ],
        "unchecked": True,
    },
)
def take_in_lost_entries(context: OnTrial, request: LostEntries) -> Recovered:
    """All or nothing. Entries that the backup has already are passed over.

    Remove `unchecked`, and each arm is checked against the old seed.
    """
    return service.take_in_lost(context, request)
