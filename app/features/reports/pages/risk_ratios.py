"""Risk ratios and numbers needed to treat: sentences for two arms, and a table for more."""

from collections.abc import Iterator, Sequence
from math import ceil

from app.common.wording import ABSENT, significant
from app.features.reports.pages import cells
from app.features.reports.pages.labels import arm_labels
from app.formats.documents.document import Block, Paragraph, Table
from app.formats.documents.effect_phrases import interval_name
from app.stats.design.design import Design
from app.stats.measures.risk_ratio import RISK_RATIO
from app.stats.results.measure_schemas import NumberNeeded, PeopleTreated, RiskRatio


def risk_ratio_blocks(
    design: Design,
    ratios: Sequence[RiskRatio],
    *,
    name: str = "risk ratio",
    numbers_needed: Sequence[NumberNeeded] = (),
) -> Iterator[Block]:
    if len(ratios) > 1:
        yield _ratios_table(design, ratios, name, numbers_needed)
        return
    if ratios:
        yield Paragraph(_ratio_sentence(design, ratios[0], name))
    yield from _numbers_needed_blocks(design, numbers_needed)


def _numbers_needed_blocks(
    design: Design, numbers_needed: Sequence[NumberNeeded]
) -> Iterator[Block]:
    """Show the numbers needed to treat, where no table of risk ratios has them."""
    by_when = ""
    if design.measure.needs_horizon:
        by_when = f", by day {design.outcome.horizon_days:,}"
    if len(numbers_needed) == 1:
        yield Paragraph(_number_needed_sentence(design, numbers_needed[0], by_when))
    elif numbers_needed:
        rows = [
            [label, _people_treated(needed.estimate), _number_needed_interval(needed)]
            for label, needed in zip(arm_labels(design)[1:], numbers_needed, strict=True)
        ]
        caption = f"Against {design.labels[0]}. Each interval is the arm's own."
        headings = ["Arm", f"Number needed to treat{by_when}", interval_name(design)]
        yield Table(headings, rows, caption, words=(0, 2))


def _number_needed_sentence(design: Design, needed: NumberNeeded, by_when: str) -> str:
    """Word one number needed to treat or to harm, with its interval in brackets."""
    estimate = needed.estimate
    limits = [limit for limit in (needed.best, needed.worst) if limit]
    if not estimate and not limits:
        return needed.finding
    verb = "harm" if estimate and estimate.direction == "harm" else "treat"
    opening = f"Number needed to {verb}{by_when}: {_whole_people(estimate)}"
    if not limits:
        return f"{opening}."
    if estimate and all(limit.direction == estimate.direction for limit in limits):
        # A limit of exactly no difference is missing, and stands for infinity.
        fewest, *others = sorted(limits, key=lambda limit: limit.people)
        most = others[0] if others else None
        interval = f"{_whole_people(fewest)} to {_whole_people(most)}"
        return f"{opening} ({interval_name(design)} {interval})."
    ends = [f"{_whole_people(limit)} for {limit.direction}" for limit in limits]
    if needed.through_infinity:
        ends.insert(1, "infinity")
    sentence = f"{opening} ({interval_name(design)} {' to '.join(ends)})."
    if needed.through_infinity:
        sentence += " The interval passes through infinity because the arms may not differ."
    return sentence


def _ratio_sentence(design: Design, ratio: RiskRatio, name: str) -> str:
    if ratio.estimate is None:
        return f"The {name} cannot be estimated."
    figures = significant(ratio.estimate)
    if ratio.lower is not None:
        figures += f" ({interval_name(design)} {_ratio_interval(ratio)})"
    return f"The {name} is {figures}, where {_meaning_of_an_event(ratio)}."


def _ratios_table(
    design: Design, ratios: Sequence[RiskRatio], name: str, numbers_needed: Sequence[NumberNeeded]
) -> Table:
    headings = ["Arm", name.capitalize(), interval_name(design)]
    rows = [
        [label, significant(ratio.estimate), _ratio_interval(ratio)]
        for label, ratio in zip(arm_labels(design)[1:], ratios, strict=True)
    ]
    if numbers_needed:
        headings += ["Number needed to treat", interval_name(design)]
        for row, needed in zip(rows, numbers_needed, strict=False):
            row += [_people_treated(needed.estimate), _number_needed_interval(needed)]
    caption = (
        f"Against {design.labels[0]}, where {_meaning_of_an_event(ratios[0])}. Each interval is "
        "the arm's own."
    )
    return Table(headings, rows, caption, words=(0, 4))


def _meaning_of_an_event(ratio: RiskRatio) -> str:
    return f"a 1 is a {ratio.event} outcome"


def _ratio_interval(ratio: RiskRatio) -> str:
    return cells.interval(ratio.lower, ratio.upper, threshold=RISK_RATIO.null_value)


def _number_needed_interval(needed: NumberNeeded) -> str:
    if not needed.best or not needed.worst:
        return ABSENT
    between = "to infinity to" if needed.through_infinity else "to"
    return f"{_people_treated(needed.best)} {between} {_people_treated(needed.worst)}"


def _people_treated(treated: PeopleTreated | None) -> str:
    return f"{_whole_people(treated)} ({treated.direction})" if treated else ABSENT


def _whole_people(treated: PeopleTreated | None) -> str:
    """Round a number needed to treat up, as is the custom. With no difference it is infinite."""
    if treated is None:
        return "infinity"
    # One over a difference of exactly 0.1 can come out a trace above 10.
    return f"{ceil(round(treated.people, 6)):,}"
