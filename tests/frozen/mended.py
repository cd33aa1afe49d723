"""Where a reply differs from a release's on purpose. The difference is required, not excused."""

_OUTCOMES = "/v1/trials/eventful/imports/outcomes"


def expected_reply(release, exchange):
    reply = exchange["reply"]
    path = exchange["request"].get("path", "").partition("?")[0]
    if (str(release), path) == ("641e866", _OUTCOMES) and reply["body"]["recorded"]:
        # This file dates nine outcomes before their enrolments, which the release passed over.
        return reply | {"body": reply["body"] | {"notices": ["Outcomes before their enrolment."]}}
    return reply
