"""The list of outcomes to chase agrees with the open report's count of them."""

import pytest

from tests.support.api import ok

pytestmark = pytest.mark.any_database


def test_the_list_goes_on_past_someone_who_was_randomized_in_error(api):
    trial = api.trial()
    trial.fill(3, outcomes=0)
    ok(trial.correct("status", "P002", status="randomized_in_error"))
    ok(trial.close(1), 201)
    assert [person["id"] for person in ok(trial.get("overdue"))["items"]] == ["P001", "P003"]
    assert ok(trial.get("interim-report/open"))["total"]["overdue"] == 2
