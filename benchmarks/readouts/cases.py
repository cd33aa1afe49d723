"""The tutorial's knee trial, and the ways in which the benchmarks change it."""

from pathlib import Path
from typing import NamedTuple

import yaml

from benchmarks.cases import Raw

_PLAN = yaml.safe_load((Path(__file__).parents[2] / "examples" / "knee-plan.yaml").read_text())
KNEE: Raw = _PLAN["designs"]["knee"]
EXPECTED: Raw = _PLAN["scenarios"]["expected"]

# Each of its stages lasts three months.
MONTH_9 = 3
MONTH_12 = 4
MONTH_15 = 5
THE_END = 7

_KNEE_OUTCOME: Raw = _PLAN["designs"]["knee"]["outcome"]
_TIMING: Raw = {name: _KNEE_OUTCOME[name] for name in ("better", "due_after_days", "readouts")}
_RANKIN = [0.05, 0.08, 0.13, 0.16, 0.25, 0.14, 0.19]


class Trial(NamedTuple):
    design: Raw
    scenario: Raw

    def with_design(self, **changes: object) -> "Trial":
        return self._replace(design=self.design | changes)

    def with_scenario(self, **changes: object) -> "Trial":
        return self._replace(scenario=self.scenario | changes)

    def with_readouts(self, **changes: object) -> "Trial":
        """Change what the scenario assumes of every readout."""
        readouts = self.scenario["readouts"]
        assert isinstance(readouts, dict)
        return self.with_scenario(readouts={name: law | changes for name, law in readouts.items()})

    def with_arms(self, **changes_by_arm: Raw) -> "Trial":
        arms = self.scenario["arms"]
        assert isinstance(arms, dict)
        changed = {name: arm | changes_by_arm.get(name, {}) for name, arm in arms.items()}
        return self.with_scenario(arms=changed)

    def with_no_effect(self) -> "Trial":
        arms = self.scenario["arms"]
        assert isinstance(arms, dict)
        return self.with_scenario(arms=dict.fromkeys(arms, arms["usual_care"]))


CONTINUOUS = Trial(KNEE, EXPECTED)


def _of_another_type(outcome: Raw, control: Raw, treatment: Raw, slope: float) -> Trial:
    """The eight sites stay in the analysis, and have no pull on the outcome."""
    baseline = EXPECTED["baseline"]
    assert isinstance(baseline, dict)
    sites = {name: {"share": site["share"]} for name, site in baseline["site"]["levels"].items()}
    return CONTINUOUS.with_design(outcome=_TIMING | outcome).with_scenario(
        arms={"usual_care": control, "exercise": treatment},
        baseline={"pain": baseline["pain"] | {"slope": slope}, "site": {"levels": sites}},
    )


BINARY = _of_another_type({"type": "binary"}, {"mean": 0.4}, {"mean": 0.28}, slope=0.005)
ORDINAL = _of_another_type(
    {"type": "ordinal", "levels": list("0123456")},
    {"shares": _RANKIN},
    {"odds_ratio": 1.7},
    slope=0.04,
)
