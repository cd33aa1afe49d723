"""The console's planning form asks for each type's own figures."""

import pytest

from tests.console.test_new_trial_form import finished
from tests.support.console import Reader
from tests.support.outcome_types import COUNT, NONE, PAIN, SURVIVAL

RUN = {"scenarios.expected.recruitment_per_month": "20", "replicates": "20"}
A_YEAR = {"scenarios.expected.outcome_after_months": "12"}


@pytest.fixture
def reader(sqlite_api):
    return Reader(sqlite_api)


def form_of(api, outcome):
    trial = api.trial({"outcome": outcome, "follow_up_stages": 1, "allocation": {}})
    return f"trials/{trial.id}/simulate"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "answers", "reviewed"),
    [
        (PAIN, A_YEAR | {"arm0.shares": "0.2, 0.5, 0.3", "arm1.odds_ratio": "2"}, "0.2, 0.5, 0.3"),
        (
            COUNT,
            A_YEAR | {"arm0.rate_per_year": "2", "arm0.dispersion": "0", "arm1.rate_ratio": "0.7"},
            "rate ratio",
        ),
        (
            SURVIVAL,
            {"arm0.risk": "0.3", "arm0.by_months": "3", "arm1.median_months": "9"},
            "median, in months",
        ),
    ],
)
def test_the_form_takes_a_type_s_figures(sqlite_api, reader, outcome, answers, reviewed):
    review = reader.review(form_of(sqlite_api, outcome), RUN | answers)
    assert review.status == 200 and reviewed in review.text
    assert "Start the simulation" in review.text


@pytest.mark.slow
def test_a_time_to_an_event_is_planned_from_the_form(sqlite_api, reader):
    address = form_of(sqlite_api, SURVIVAL)
    form = reader.get(address)
    assert "arm0.hazard_ratio" not in form.values and "Months until the outcome" not in form.text
    answers = RUN | {"arm0.median_months": "6", "scenarios.expected.follow_up_months": "12"}
    refused = reader.review(address, answers)
    assert refused.status == 422 and "give this arm's other figures" in refused.text
    report = finished(reader, reader.do(address, answers | {"arm1.hazard_ratio": "0.7"}))
    assert "The true hazard ratio is 0.700." in report.text
    assert "Interval width, log scale" in report.text


def test_a_trial_with_no_outcome_is_not_offered_planning(sqlite_api, reader):
    trial = sqlite_api.trial({"outcome": NONE, "allocation": {"objective": "equal"}})
    assert not [link for link in reader.get(f"trials/{trial.id}").links if "/simulate" in link]
    assert "nothing to simulate" in reader.get(f"trials/{trial.id}/simulate").text
    measured = sqlite_api.trial()
    assert [link for link in reader.get(f"trials/{measured.id}").links if "/simulate" in link]
