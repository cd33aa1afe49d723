"""Plays the sites of the made-up knee trial in docs/tutorial.md, up to the end of a month.

It takes the service's address from URL and a coordinator's key from KEY. It always starts from the
first month: what was sent before is a retry, and changes nothing.
"""

import argparse
import os
import random
from typing import Any, NamedTuple

import httpx

SITES = {
    "Ashby": 26, "Brook": 20, "Carrow": 15, "Dunmore": 12, "Elm": 10, "Fenwick": 8, "Glen": 6,
    "Holt": 3,
}  # fmt: skip
MEANS = {"usual_care": 50, "exercise": 46}
PEOPLE, A_MONTH, DROPOUT = 300, 20, 0.15


class Visit(NamedTuple):
    month: float
    participant: str
    enrolment: dict[str, Any] | None = None
    beside_the_mean: float = 0
    """For the visit at six months."""


def visits() -> list[Visit]:
    chance, planned = random.Random(1), []
    for number in range(PEOPLE):
        month, name = (number + 0.5) / A_MONTH, f"K{number + 1:03}"
        pain = min(max(round(chance.gauss(58, 12)), 0), 100)
        known = {"sex": chance.choice("FM"), "age": chance.choice(["under 65", "65 or over"])}
        [site] = chance.choices([*SITES], [*SITES.values()])
        planned.append(Visit(month, name, {"site": site, "covariates": {**known, "pain": pain}}))
        if chance.random() > DROPOUT:
            reported = month + 6 + chance.expovariate(2)
            planned.append(Visit(reported, name, None, chance.gauss(0.5 * (pain - 58), 12)))
    return sorted(planned, key=lambda visit: visit.month)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("month", type=float)
    last_month, arms = parser.parse_args().month, {}
    headers = {"Authorization": f"Bearer {os.environ['KEY']}"}
    with httpx.Client(base_url=f"{os.environ['URL']}/v1/trials/knee", headers=headers) as api:

        def send(route: str, **body: object) -> Any:
            if (reply := api.post(route, json={**body, "practice": True})).is_error:
                raise SystemExit(reply.json()["detail"])
            return reply.json()

        due = [visit for visit in visits() if visit.month <= last_month]
        for _, name, enrolment, beside_the_mean in due:
            if enrolment:
                arms[name] = send("participants", id=name, **enrolment)["arm"]
            else:
                send("outcomes", participant=name, value=round(MEANS[arms[name]] + beside_the_mean))
    print(f"Month {last_month:g}: {len(arms)} randomized, {len(due) - len(arms)} outcomes in.")


if __name__ == "__main__":
    main()
