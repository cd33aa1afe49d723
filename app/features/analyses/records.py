"""Checking the records of a request, and turning them into the arrays that a method takes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.common.limits import SAME_PROBABILITY_TOLERANCE
from app.common.requests.text import fold
from app.features.analyses.schemas import InterimRequest, Record, RecordsRequest
from app.stats.arrays import Chances, Floats
from app.stats.core.records import EarlierReports, NamedValues, Records
from app.stats.core.tally import shares_assigned, tally_records
from app.stats.design.covariates import SiteNumbers
from app.stats.methods.interface import unadapted_plan


def checked_records(request: RecordsRequest, sites: SiteNumbers) -> Records:
    """Give the request's records, or refuse their mistakes. Each site is added to `sites`."""
    design = request.design
    if request.stopped_at is not None:
        check_closed_stages(request, "stopped_at", request.stopped_at)
    refuse_mistakes(_record_mistakes(request))
    profiles = [record.profile(design, sites) for record in request.records]
    if detail := design.baseline_size_mistake(len(sites)):
        raise InvalidInput([Mistake(("records",), detail)])
    rows = []
    earlier = []
    for position, (record, profile) in enumerate(zip(request.records, profiles, strict=True)):
        arm = design.arm_number(record.arm)
        rows.append((record.stage, arm, profile.stratum, record.stored_value(design), record.delay))
        for report in record.earlier:
            earlier.append((position, report.value, report.days, report.delay))
    records = Records.from_rows(rows, [profile.baseline for profile in profiles])

    if design.outcome.kind.is_followed:
        days = np.array([record.days for record in request.records], np.float64)
        records = replace(records, days=days, earlier=EarlierReports.from_rows(earlier))
    records = replace(
        records,
        named=_named_values(request),
        is_excluded=np.array([record.excluded for record in request.records], np.bool_),
    )
    if design.is_scored or design.secondary:
        last_stage = request.stage if isinstance(request, InterimRequest) else design.horizon
        plan = past_probabilities(request, records, last_stage, for_scores=True)
        records = records.with_plan(plan)
    return records


def _named_values(request: RecordsRequest) -> dict[str, NamedValues]:
    """Gather the records' readouts and secondary outcomes, in which no mistake was found."""
    design = request.design
    given = [
        {fold(name): named for name, named in (record.readouts | record.secondary).items()}
        for record in request.records
    ]
    gathered = {}
    for name, outcome in design.named_outcomes.items():
        key = fold(name)
        kind = outcome.kind
        values = NamedValues.none_yet(outcome, len(request.records))
        earlier = []
        for position, of_person in enumerate(given):
            named = of_person.get(key)
            if named is None:
                continue
            values.put(position, kind.as_stored(named.value), named.delay, named.days)
            for report in named.earlier:
                earlier.append((position, report.value, report.days, report.delay))
        if kind.is_followed:
            values = values._replace(earlier=EarlierReports.from_rows(earlier))
        gathered[name] = values
    return gathered


def _record_mistakes(request: RecordsRequest) -> Iterator[Mistake]:
    for position, record in enumerate(request.records):
        for mistake in record.mistakes(request.design):
            yield mistake.under("records", position)


def check_closed_stages(
    request: RecordsRequest, field: str, stages_closed: int, *, at_least: int = 0
) -> None:
    """Refuse the request's `field` if its number of closed stages does not fit the records."""
    # People may have joined the stage that was then open, but no later one.
    latest_stage = max((record.stage for record in request.records), default=1)
    fewest = max(at_least, latest_stage - 1)
    if not fewest <= stages_closed <= request.design.horizon:
        detail = f"With these records, give a stage from {fewest} to {request.design.horizon}."
        raise InvalidInput([Mistake((field,), detail)])


def past_probabilities(
    request: RecordsRequest, records: Records, last_stage: int, *, for_scores: bool
) -> Floats:
    """Give the probabilities that the stages so far ran with. It is (stage, arm, stratum, batch).

    They are as the records state them. Where none does, the arms' shares stand in, or equal
    probabilities if nobody was enrolled. A scored analysis of a fixed design takes its ratio.
    """
    design = request.design
    enrolled = tally_records(design, replace(records, baseline=None), last_stage).enrolled
    probabilities = np.array([shares_assigned(counts) for counts in enrolled[: len(design.stages)]])
    if for_scores and not design.allocation.adapts:
        probabilities = unadapted_plan(design, trials=1)[:last_stage]
    for (stage, stratum), chances in _stated_probabilities(request, records, last_stage).items():
        probabilities[stage - 1, :, stratum, 0] = chances
    return probabilities


def _stated_probabilities(
    request: RecordsRequest, records: Records, last_stage: int
) -> dict[tuple[int, int], Chances]:
    """Give the probabilities that records state, by stage and stratum. Refuse any that disagree."""
    stated: dict[tuple[int, int], Chances] = {}

    def gather_and_compare() -> Iterator[Mistake]:
        for position, record in enumerate(request.records):
            if record.stage > last_stage:
                continue
            chances = record.chances(request.design)
            if chances is None:
                continue
            first = stated.setdefault((record.stage, records.stratum[position]), chances)
            if chances != first and _largest_gap(first, chances) > SAME_PROBABILITY_TOLERANCE:
                yield _disagreement(record, first).under("records", position)

    refuse_mistakes(gather_and_compare())
    return stated


def _largest_gap(first: Chances, second: Chances) -> float:
    return max(abs(one - other) for one, other in zip(first, second, strict=False))


def _disagreement(record: Record, earlier: Chances) -> Mistake:
    """Word the mistake in the form that this record uses: each arm's, or the treatment's alone."""
    if record.probabilities:
        field = "probabilities"
        quoted = earlier
    else:
        field = "probability"
        quoted = earlier[1:]
    numbers = ", ".join(f"{chance:.15g}" for chance in quoted)
    return Mistake(
        (field,),
        f"An earlier record of this stage and stratum has {numbers}. Give the stage's "
        "probability of treatment, the same whichever arm was drawn.",
    )
