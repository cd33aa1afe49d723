"""Run the design of a plan as a live practice trial, with made-up participants.

    python examples/run_plan.py examples/cancer-plan.yaml --reports cancer

It takes the service's address from URL, and from KEY a key with the roles statistician and
coordinator. Before each stage closes, the sites send a batch of what they have learnt since the
last. The trial ends when an interim advises it, at its planned events, or with its last stage.
"""

import argparse
import os
import secrets
import sys
from itertools import accumulate
from math import inf
from pathlib import Path

import yaml
from made_up_people import DAYS_A_MONTH, Person, Population, Raw

from lagwise_client import Lagwise, LagwiseError, ResultUnknown, Trial


class PracticeTrial:
    def __init__(self, trial: Trial, population: Population) -> None:
        self.trial = trial
        self.population = population
        self.design = population.design
        self.days_between_people = DAYS_A_MONTH / population.scenario["recruitment_per_month"]
        self.people: list[Person] = []
        self.last_sent: dict[str, Raw] = {}

    def run(self) -> None:
        """Go through the stages. The last is left open, since completing the trial closes it."""
        sizes = self.design["stages"] + [0] * self.design["follow_up_stages"]
        for stage, closes_on in enumerate(self._closing_days(), 1):
            for _ in range(sizes[stage - 1]):
                self._enrol()
            today = min(closes_on, self._day_of_planned_events())
            reports = self._send_follow_up(today)
            print(
                f"Month {today / DAYS_A_MONTH:.1f}, stage {stage}: {len(self.people)} randomized, "
                f"{reports} new reports."
            )
            if today < closes_on or stage == len(sizes):
                return
            interim = self.trial.close_stage(stage)
            advice = (interim.get("stopping") or {}).get("recommendation", "continue")
            if advice != "continue":
                reason = f"The interim advised: {advice.replace('_', ' ')}."
                print(reason)
                if len(self.people) < sum(sizes):
                    self.trial.stop(reason=reason)
                return

    def _closing_days(self) -> list[float]:
        days = [size * self.days_between_people for size in self.design["stages"]]
        follow_up = self.population.scenario["follow_up_months"] * DAYS_A_MONTH
        follow_up_stages = self.design["follow_up_stages"]
        days += [follow_up / follow_up_stages] * follow_up_stages
        return list(accumulate(days))

    def _day_of_planned_events(self) -> float:
        """Give the day by which the planned events are known, if that many will ever be."""
        planned = self.design["outcome"].get("planned_events")
        known_on = sorted(
            person.enrolled_on + person.event_days[0] + person.lag
            for person in self.people
            if person.event_days
        )
        if planned is None or len(known_on) < planned:
            return inf
        # The last of them counts, however its day is rounded.
        return float(known_on[planned - 1]) + 1e-6

    def _enrol(self) -> None:
        name = f"P{len(self.people) + 1:03}"
        details, shift = self.population.baseline()
        arm = str(self.trial.enrol(name, **details).arm)
        day = len(self.people) * self.days_between_people
        self.people.append(self.population.person(name, enrolled_on=day, arm=arm, shift=shift))

    def _send_follow_up(self, today: float) -> int:
        """Send a batch of the reports that say something new, and count them."""
        news = []
        for person in self.people:
            report = person.report(today)
            if report and report != self.last_sent.get(person.id):
                self.last_sent[person.id] = report
                news.append(report)
        if news:
            self.trial.record_batch(news)
        return len(news)


def run_plan(lagwise: Lagwise, plan: Raw, *, seed: int, reports: Path | None) -> None:
    """Run the plan's first design under its first scenario."""
    name, design = next(iter(plan["designs"].items()))
    scenario = next(iter(plan["scenarios"].values()))
    population = Population(design, scenario, seed)
    trial = lagwise.create_trial(
        f"{name}-{secrets.token_hex(3)}",
        design,
        sites=list(population.sites),
        stage_close="manual",
        practice=True,
    )
    print(f"Trial {trial.id} is created.")
    PracticeTrial(trial, population).run()
    if reports:
        (reports / "open.pdf").write_bytes(trial.report_file("open"))
        (reports / "closed.pdf").write_bytes(trial.report_file("closed"))
    trial.complete(reason="Follow-up is over.")
    print(trial.report()["finding"])
    if reports:
        (reports / "report.pdf").write_bytes(trial.report_file())
    verification = trial.verification()
    if not verification["holds"]:
        sys.exit(f"The trial does not verify: {verification['difference']}")
    print("The trial is verified.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("plan", type=Path)
    parser.add_argument("--reports", type=Path, help="save the reports in this folder, as PDFs")
    parser.add_argument("--seed", type=int, default=1, help="for the people, and not their arms")
    arguments = parser.parse_args()
    if not (key := os.environ.get("KEY")):
        parser.error("set KEY to a key with the roles statistician and coordinator")
    if not arguments.plan.is_file():
        parser.error(f"there is no file {arguments.plan}")
    plan = yaml.safe_load(arguments.plan.read_text(encoding="utf-8"))
    if any("follow_up_months" not in scenario for scenario in plan["scenarios"].values()):
        parser.error("give the stroke, the cancer or the exacerbation plan, or one like them")
    if arguments.reports:
        arguments.reports.mkdir(parents=True, exist_ok=True)
    url = os.environ.get("URL", "http://127.0.0.1:8000")
    try:
        with Lagwise(url, key) as lagwise:
            run_plan(lagwise, plan, seed=arguments.seed, reports=arguments.reports)
    except (LagwiseError, ResultUnknown) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
