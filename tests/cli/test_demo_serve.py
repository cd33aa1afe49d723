import re

import pytest

from tests.support.api import Api
from tests.support.console import Reader
from tests.support.process import LAGWISE, Server, eventually


@pytest.mark.slow
def test_a_half_run_trial_is_left_open_until_it_is_stopped(tmp_path):
    demo = Server(None, command=[LAGWISE, "demo", "--serve"], cwd=tmp_path, TMPDIR=str(tmp_path))
    try:
        eventually(lambda: "Ctrl-C" in demo.output)
        url = re.search(r"(http://\S+)/console", demo.output)[1]
        nurse = Reader(Api(url, re.search(r"coordinator +(\S+)", demo.output)[1]))
        assert "90 of 160" in nurse.get("trials/demo").text
        dashboard = nurse.get("trials/demo/dashboard").text
        assert re.search(r"Last enrolment \d+ \w+ \d{4}", dashboard) and "recent days" in dashboard
        answers = {
            "id": "K-091",
            "site": "north",
            "covariates.sex": "F",
            "covariates.pain_before": "60",
        }
        slip = nurse.do(
            "trials/demo/randomize",
            answers | {"eligibility.consent": "yes", "eligibility.adult": "yes"},
        )
        assert "PRACTICE" in slip.text and re.search(r"Kit \d{5}", slip.text)
    finally:
        demo.stop()
    assert (demo.process.returncode, [*tmp_path.glob("lagwise-demo-*")]) == (0, [])
