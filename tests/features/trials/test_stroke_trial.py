"""The International Stroke Trial, lived through again month by month, with its day-14 readout."""

import csv
import os
from datetime import UTC, datetime, timedelta
from itertools import count
from math import log

import pytest
from scipy.special import logit
from scipy.stats import mannwhitneyu

from app.common import clock
from tests.support.api import ok
from tests.support.data import real_data

pytestmark = pytest.mark.slow

AT_TWO_WEEKS = ["dead", "in hospital", "discharged"]
AT_SIX_MONTHS = ["dead", "dependent", "not recovered", "recovered"]
# The whole trial takes minutes, so by default one person in 50 is enrolled.
ONE_IN = int(os.environ.get("LAGWISE_TEST_STROKE_ONE_IN", "50"))
# Enrolment ran from January 1991 to May 1996. Months are counted from the first.
MONTHS_AT_STAGE_ENDS = [42, 54, 65, 72]


def month_of(row):
    year, month = map(int, row["month"].split("-"))
    return 12 * (year - 1991) + month - 1


def start_of(month):
    return datetime(1991 + month // 12, month % 12 + 1, 1, tzinfo=UTC)


def design_for(rows):
    sizes = []
    for end in MONTHS_AT_STAGE_ENDS[:-1]:
        sizes.append(sum(month_of(row) < end for row in rows) - sum(sizes))
    return {
        "arms": ["no aspirin", "aspirin"],
        "factors": {},
        "outcome": {
            "type": "ordinal",
            "levels": AT_SIX_MONTHS,
            "better": "higher",
            "measure": "win_odds",
            "due_after_days": 183,
            "readouts": {
                "day_14": {"type": "ordinal", "levels": AT_TWO_WEEKS, "due_after_days": 14}
            },
        },
        "stages": sizes,
        "follow_up_stages": 1,
        "allocation": {"objective": "equal"},
    }


def file_of(rows, month):
    """Give a wide file of all that comes in this month: last month's readouts, and outcomes."""
    lines = []
    for row in rows:
        if month_of(row) == month - 1 and row["day14"]:
            lines.append(f"{row['id']},{AT_TWO_WEEKS[int(row['day14']) - 1]},")
        if month_of(row) == month - 6 and row["month6"]:
            lines.append(f"{row['id']},,{AT_SIX_MONTHS[int(row['month6']) - 1]}")
    return "\n".join(["id,day_14,value", *lines]) if lines else None


def replay(api, monkeypatch, rows):
    """Run the trial by the calendar, with a random number for each person that gives their arm."""
    for module in ("trial.randomizing", "trial.changes.enrolment"):
        monkeypatch.setattr(
            f"app.{module}.random_number", lambda _, number: 0.75 - int(rows[number - 1]["arm"]) / 2
        )
    seconds = count(1)

    def go_to(month):
        start = start_of(month)
        monkeypatch.setattr(clock, "now", lambda: start + timedelta(seconds=next(seconds)))

    go_to(0)
    ends = [start_of(month).isoformat() for month in MONTHS_AT_STAGE_ENDS]
    trial = api.trial(design_for(rows), stage_close="calendar", stage_ends=ends)
    for month in range(MONTHS_AT_STAGE_ENDS[-1]):
        go_to(month)
        for row in rows:
            if month_of(row) == month:
                ok(trial.post("participants", id=row["id"]), 201)
        if file := file_of(rows, month):
            ok(trial.upload(file))
    go_to(MONTHS_AT_STAGE_ENDS[-1])
    trial.complete()
    trial.verifies()
    return trial


def test_the_trial_runs_on_its_scale_and_the_readout_counts(own_api, new_database, monkeypatch):
    rows = list(csv.DictReader(real_data("ist-ordinal.csv").read_text().splitlines()))
    rows = sorted(rows, key=month_of)[::ONE_IN]
    trial = replay(own_api(new_database("sqlite")), monkeypatch, rows)
    report = ok(trial.get("report"))

    control, aspirin = (
        [int(row["month6"]) for row in rows if row["arm"] == arm and row["month6"]] for arm in "01"
    )
    wins = mannwhitneyu(aspirin, control).statistic / (len(aspirin) * len(control))
    # The live analysis also adjusts for the stages of enrolment, and the test by ranks does not.
    [without] = report["readouts"]["without"]
    assert log(without["estimate"]) == pytest.approx(logit(wins), abs=0.2 * without["se"])

    only_at_two_weeks = sum(bool(row["day14"]) and not row["month6"] for row in rows)
    assert sum(report["readouts"]["by_readouts_alone"].values()) == only_at_two_weeks
    for interim in trial.every("interims")[:-1]:
        assert interim["readouts"]["gains"][0]["worth"] > 0
