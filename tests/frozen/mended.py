"""Where a reply differs from a release's on purpose. The difference is required, not excused."""

_OUTCOMES = "/v1/trials/eventful/imports/outcomes"


def expected_reply(release, exchange):
    reply = exchange["reply"]
    path = exchange["request"].get("path", "").partition("?")[0]
    if (str(release), path) == ("641e866", _OUTCOMES) and reply["body"]["recorded"]:
        # This file dates nine outcomes before their enrolments, which the release passed over.
        return reply | {"body": reply["body"] | {"notices": ["Outcomes before their enrolment."]}}
    return reply


def expected_widenings(release):
    """Types that a reply can have now, though only for a request that the release would refuse."""
    of_baseline = (
        "Assignment.covariates",
        "Participant.covariates",
        "Participant.corrected_covariates",
    )
    widened = [
        *(
            f"{place}.additionalProperties: type {kind} is new"
            for place in of_baseline
            for kind in ("number", "null")
        ),
        "InterimInputs.probabilities.items.items: type array is new",
        "route POST /v1/trials/{trial}/participants: status 200 application/json: "
        "type EnrolmentCheck is new",
    ]
    return sorted(widened) if str(release) == "641e866" else []
