"""The console's pages for a trial of 100,000, against one of 1,000. Both are blinded, with kits."""

import re
import secrets
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median

import httpx

from benchmarks.service.figures import Figure, timed
from benchmarks.service.trials import covariates
from tests.support.process import KEY, client

TRIALS = {"ward-large": 100_000, "ward-tiny": 1_000}
_ROUNDS = 15
_PAGES = [
    "",
    "/dashboard",
    "/participants",
    "/participants?q=p-0500",
    "/participant?id=P500",
    "/overdue",
    "/dispense",
    "/stock",
    "/trail",
    "/trail?action=participant-unblinded",
    "/trail?action=participant-enrolled",
    "/trail?participant=P500",
    "/design",
    "/reports",
    "/close-stage",
]


def pages(url: str) -> Iterator[Figure]:
    with client(url, None) as browser:
        browser.follow_redirects = True

        def send(page: httpx.Response, **answers: str) -> httpx.Response:
            hidden = dict(re.findall(r'"hidden" name="(\w+)" value="(\w*)"', page.text))
            return browser.post(page.url, data=hidden | answers).raise_for_status()

        def show(page: str, trial: str) -> httpx.Response:
            return browser.get(f"/console/trials/{trial}{page}").raise_for_status()

        def randomize(trial: str) -> httpx.Response:
            answers = {f"covariates.{name}": level for name, level in covariates(0).items()}
            return send(send(show("/randomize", trial), id=secrets.token_hex(6), **answers))

        send(browser.get("/console/sign-in"), key=KEY)
        steps: dict[str, Callable[[str], object]] = {x or "/": partial(show, x) for x in _PAGES}
        steps["randomizing, in its three steps"] = randomize
        steps["results by arm"] = lambda trial: send(show("/results", trial))
        for name, step in steps.items():
            rounds = [[timed(partial(step, trial)) for trial in TRIALS] for _ in range(_ROUNDS)]
            large, tiny = (1e3 * median(times) for times in zip(*rounds, strict=True))
            yield Figure(f"{name} at 100,000 / at 1,000", large, tiny, "ms", 2)
