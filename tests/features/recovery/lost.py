"""A list of lost entries, as a trial management system would make it."""

OUTCOME_FIELDS = ("participant", "value", "days", "stage", "outcome")
LOST_FIELDS = ("id", "covariates", "site", "arm", "stage", "enrolled_at")


def entries_of(people):
    outcomes = [person["outcome"] for person in people if person["outcome"]]
    outcomes += [report for person in people for report in person.get("earlier_reports", [])]
    for field in ("readouts", "secondary"):
        outcomes += [value for person in people for value in person.get(field, {}).values()]
    return {
        "reason": "From the trial management system.",
        "participants": [{name: person[name] for name in LOST_FIELDS} for person in people],
        "outcomes": [{k: o[k] for k in OUTCOME_FIELDS if k in o} for o in outcomes],
    }
