"""The dashboard's counts by site and by day."""

from datetime import UTC, datetime, timedelta

from app.common import clock
from tests.support.api import ok
from tests.support.console import Reader


def test_people_are_counted_at_their_present_site_with_those_who_withdrew(api):
    trial = api.trial({"factors": {}}, sites=["Elm", "Oak"])
    for name in "ABCD":
        ok(trial.post("participants", id=name, site="Elm"), 201)
    ok(trial.correct("site", "A", site="Oak"))
    ok(trial.correct("status", "B", status="withdrawn"))
    assert "Elm 3 75% 1 Oak 1 25% 0" in Reader(api).get(f"trials/{trial.id}/dashboard").text


def test_the_pace_of_an_old_trial_goes_by_the_364_days_up_to_yesterday(api, monkeypatch):
    start = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    trial = api.trial({"stages": [50]})
    # Day 400 is today, so day 36 is the first that counts.
    for day in (1, 35, *range(36, 400, 33), 400):
        monkeypatch.setattr(clock, "now", lambda day=day: start + timedelta(days=day))
        trial.fill(1, outcomes=0)
    pace = ok(trial.get("interim-report/open"))["forecast"]["pace"]
    assert (pace["days"], pace["per_month"]) == (364, 1.0)
