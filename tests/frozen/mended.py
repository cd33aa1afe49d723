"""Where a reply differs from a release's on purpose. The difference is required, not excused.

The functions here mend the replies that a frozen release recorded. These other replies were wrong
or unsafe in 0.2.0 too, but no frozen request meets them; each has a test among the features':

- A list of kits loads those that it marks as unusable in quarantine or as damaged. It is refused
  if a status is unclear, or if a column of sites would be passed over.
- A list that gives no expiry for a kit that has one is no conflict.
- An expiry that gives only a month is that month's last day, and a merged cell holds for its rows.
- A row of outcomes that is rejected or struck through gives no outcome.
- Between a restore and the resume, replacing a kit and closing a stage by hand get 409.
- At a site that lacks any arm's kits, a blinded caller's replacement gets 409 for everyone.
- A value that was corrected and then retracted is refused if it is sent again.
- A site whose name looks like another's is refused.
- Someone who was randomized in error is not overdue.
- A statistician's export of an open trial counts as reading results.
- A risk ratio is never 0 for an arm with an event.
- The appendix's verdict weighs the best fixed ratio, and a search's power is from a fresh run.
- REDCap: a checkbox with a missing code is unanswered, an outcome on a repeating form needs its
  instance, a 429 is a ban only if it says so, and completing gets 502 if it cannot be read.
- A REDCap record whose outcome is there but unusable or incomplete is not randomized.
- A sign-in whose `auth_time` is old is refused, and `/readyz` gives 503 on a full disk.
"""

import copy
import json

from app.trial.trail.formats import FORMATS
from tests.frozen.release import HERE
from tests.frozen.replies import VARIES

_DELAYS = [json.loads(line) for line in (HERE / "mended_delays.jsonl").read_text().splitlines()]


def outcomes_before_enrolment_get_a_notice(release, path, reply):
    """The file dates nine outcomes before their enrolments, which 0.1.0 passed over."""
    is_the_upload = (release, path) == ("641e866", "/v1/trials/eventful/imports/outcomes")
    if is_the_upload and reply["body"]["recorded"]:
        reply["body"]["notices"] = ["Outcomes before their enrolment."]


def new_entries_state_the_newest_format(release, path, reply):
    """An entry that the replay itself writes is in today's format, and says so."""
    if not path.endswith("/audit") or reply["status"] != 200:
        return
    for entry in reply["body"]["items"]:
        if entry["hash"] == VARIES and "format" in (entry["new"] or {}):
            entry["new"]["format"] = FORMATS[-1].number


def new_reports_estimate_delays_by_product_limit(release, path, reply):
    """The released estimate could reach 100% though some outcomes never came."""
    for curve in _DELAYS:
        if curve["path"] != path or "arms" not in reply.get("body", {}):
            continue
        for arm in reply["body"]["arms"].values():
            if arm["delay_cdf"] == curve["was"]:
                arm["delay_cdf"] = curve["is"]


def a_calendar_day_is_exported_as_that_day(release, path, reply):
    """Its start in one zone is the day before in another. Dates stored earlier stay as they are."""
    if not path.endswith("/export.csv") or "observed_at" not in reply.get("columns", {}):
        return
    columns = reply["columns"]
    for row, recorded_at in enumerate(columns["recorded_at"]):
        if recorded_at == VARIES:
            columns["observed_at"][row] = columns["observed_at"][row].removesuffix("T00:00:00Z")


def sites_added_to_a_design_without_the_site_get_advice(release, path, reply):
    """The trial `eventful` gained a site, and is neither balanced nor adjusted for it."""
    body = reply.get("body", {})
    if release != "0.2.0" or not path.startswith("/v1/trials"):
        return
    for trial in body.get("items", [body]):
        if trial.get("id") == "eventful" and "advice" in trial:
            trial["advice"].append({"code": "site-not-in-design", "detail": "Some advice."})


def interims_warn_of_outcomes_counted_before_they_are_due(release, path, reply):
    """The replay records outcomes on the day of enrolment, a day before they are due."""
    if path != "/v1/trials/amending/interims" or reply["status"] not in (200, 201):
        return
    for interim in reply["body"].get("items", [reply["body"]]):
        if interim["stage"] >= 3:
            interim["notes"].insert(0, {"code": "outcomes-before-due", "detail": "A warning."})


_BEFORE_0_3_0 = ("641e866", "0.2.0")
# Each is given the release's name, the request's path or command, and the reply to change.
_MENDED_IN_0_3_0 = [
    outcomes_before_enrolment_get_a_notice,
    new_reports_estimate_delays_by_product_limit,
    a_calendar_day_is_exported_as_that_day,
    sites_added_to_a_design_without_the_site_get_advice,
    interims_warn_of_outcomes_counted_before_they_are_due,
]


def expected_reply(release, exchange):
    request = exchange["request"]
    if "path" in request:
        path = request["path"].partition("?")[0]
    else:
        path = " ".join(request["arguments"])
    reply = copy.deepcopy(exchange["reply"])
    new_entries_state_the_newest_format(str(release), path, reply)
    if str(release) in _BEFORE_0_3_0:
        for mend in _MENDED_IN_0_3_0:
            mend(str(release), path, reply)
    return reply


def expected_widenings(release):
    """List how the API's description has changed, though every released request means the same."""
    changes = []
    if str(release) in _BEFORE_0_3_0:
        changes += [
            *_UNPUBLISHED_DEFAULTS,
            *_PLAIN_DATES,
            *_DRY_ENDINGS,
            _CLOSED_NOW,
            *_OTHER_OUTCOME_TYPES,
        ]
    if str(release) == "641e866":
        changes += _SINCE_THE_FIRST_RELEASE
    return sorted(changes)


# Each depends on another field. A generated client sent them, and so changed its user's design.
_UNPUBLISHED_DEFAULTS = [
    "AllocationSpec.extrapolation: default was 'conservative' and is None",
    "AllocationSpec.method: default was 'guarded' and is None",
    "AllocationSpec.min_probability: default was 0.1 and is None",
    "AnalysisSpec.estimator: default was 'pooled' and is None",
    "Design.allocation: default was {'objective': 'power', 'method': 'guarded', "
    "'look_ahead': 'full', 'extrapolation and is None",
    "Design.analysis: default was {'alpha': 0.05, 'estimator': 'pooled'} and is None",
    "OutcomeSpec.better: default was 'lower' and is None",
]
# These take a date as well as a time.
_PLAIN_DATES = [
    f"{request}.observed_at: format changed"
    for request in ("LostOutcome", "OutcomeCorrection", "OutcomeRequest")
]
# The types below come only in reply to a request that the release would refuse.
_DRY_ENDINGS = [
    f"route POST /v1/trials/{{trial}}/{route}: status 200 application/json: type EndingCheck is new"
    for route in ("complete", "interims")
]
_CLOSED_NOW = "ClosedReport.interim: type InterimSoFar is new"
_OTHER_OUTCOME_TYPES = [
    "Checks.drift: type null is new",
    "Checks.missing_outcomes: type null is new",
    "Checks.outcome_depends_on_delay: type null is new",
    "Outcome.value: type string is new",
]
_SINCE_THE_FIRST_RELEASE = [
    *(
        f"{place}.additionalProperties: type {kind} is new"
        for place in (
            "Assignment.covariates",
            "Participant.covariates",
            "Participant.corrected_covariates",
        )
        for kind in ("number", "null")
    ),
    "InterimInputs.probabilities.items.items: type array is new",
    "route POST /v1/trials/{trial}/participants: status 200 application/json: "
    "type EnrolmentCheck is new",
]
