"""One enrolment at a site with a large stock of kits, against one at a site with a tenth of it."""

import random
from collections.abc import Iterator
from datetime import date
from functools import partial

from app.common.caller import SERVICE
from app.features.trials import service
from app.storage.db.engine import Database
from app.storage.ledger.context import RequestContext
from app.trial.changes.kits import KitsLoaded
from app.trial.kit import Kit
from app.trial.protocol import Protocol
from benchmarks.service.figures import Figure
from benchmarks.service.load import enrol, in_turn
from benchmarks.service.trials import FACTORS, analyse

_SITES = ["north", "south", "east", "west", "hill"]
# A tenth of the kits have expired, and a tenth have no date.
_EXPIRIES = [date(2020, 1, 31), None, *(date(2090, month, 28) for month in range(1, 9))]


def large_stock(url: str, database: Database) -> Iterator[Figure]:
    stocks = {"large-stock": 20_000, "small-stock": 2_000}
    for trial, at_each_site in stocks.items():
        _stocked_trial(database, trial, at_each_site)
    analyse(database)
    urls = [f"{url}/v1/trials/{trial}/participants" for trial in stocks]
    loads = in_turn(*(partial(enrol, each, 1, 30, _SITES[:1]) for each in urls))
    large, small = (1e3 * load.percentile(0.5) for load in loads)
    yield Figure("one enrolment with 20,000 kits / with 2,000", large, small, "ms", 1.3)


def _stocked_trial(database: Database, name: str, at_each_site: int) -> None:
    """Every site has so many kits. Sites, arms and dates are mixed in the order of loading."""
    design = {
        "arms": ["control", "treatment"],
        "factors": {factor: ["0", "1"] for factor in FACTORS},
        "outcome": {"type": "continuous"},
        "stages": [10_000, 10_000],
    }
    protocol = {"id": name, "design": design, "sites": _SITES, "kits": True, "blinded": True}
    context = RequestContext(database, SERVICE)
    service.create(context, Protocol.checked(protocol))
    chance = random.Random(1)
    sites = _SITES * at_each_site
    chance.shuffle(sites)
    kits = [
        Kit(0, f"K{number}", chance.randrange(2), chance.choice(_EXPIRIES), site)
        for number, site in enumerate(sites)
    ]
    with context.trial(name).change() as ledger:
        ledger.apply(KitsLoaded(kits))
