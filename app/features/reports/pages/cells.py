"""Names and numbers as the reports' tables show them."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from functools import partial
from itertools import groupby

from app.common.wording import (
    ABSENT,
    decimals_for,
    digits_to_tell_apart,
    fixed,
    listed,
    p_figure,
    percent,
    significant,
)
from app.formats.documents.findings import interval_name, limit_digits
from app.stats.design.design import Design
from app.stats.design.strata import Covariates, describe
from app.stats.outcomes.interface import GroupSummary
from app.stats.results.schemas import EffectEstimate, Probabilities, StratumInterim, Subgroup

LONGEST_IN_A_PLOT = 36
MOST_STRATA_PLOTTED = 64
_LONGEST_WORD, _ALL_WORDS, _LONGEST_LABEL, _ALL_LABELS = 16, 56, 28, 72
MOST_ARMS_SIDE_BY_SIDE = 3
PLACES_LEFT = " The last enrolling stage also takes the places that earlier ones left."


def arm_labels(design: Design) -> list[str]:
    """Long labels give way to names, and long names to roles. Each report's head has them all."""
    arms = len(design.arms)
    for names in design.labels, design.arms:
        words = [word for name in names for word in name.split()]
        if max(map(len, words)) <= min(_LONGEST_WORD, _ALL_WORDS // arms) and max(
            map(len, names)
        ) <= min(_LONGEST_LABEL, _ALL_LABELS // arms):
            return names
    return roles(design)


def roles(design: Design) -> list[str]:
    numbered = [f"Arm {arm}" for arm in design.treatments]
    return ["Control", *(numbered if len(numbered) > 1 else ["Treatment"])]


def size_of(stratum: Subgroup | StratumInterim) -> int:
    return sum(arm.enrolled for arm in stratum.arms.values())


def stratum_labels(strata: Sequence[Covariates]) -> list[str]:
    """Long ones lose the factors' names. If a plot must still shorten them, they are numbered."""
    if _fit(labels := [describe(covariates) for covariates in strata]):
        return labels
    if _fit(labels := [" / ".join(covariates.values()) for covariates in strata]):
        return labels
    return [f"({number}) {label}" for number, label in enumerate(labels, 1)]


def strata_key(strata: Sequence[Covariates]) -> str:
    """How to read labels that have lost the factors' names."""
    if _fit([describe(covariates) for covariates in strata]):
        return ""
    return f" Strata are named by their levels of {' / '.join(strata[0])}."


def site_label(site: str | None) -> str:
    return "No site recorded" if site is None else site


def effect_headings(design: Design) -> list[str]:
    return [design.measure.words.capitalize(), interval_name(design), "p"]


def effect_cells(effect: EffectEstimate, alpha: float | None = None) -> list[str]:
    return [
        significant(effect.shown_estimate),
        effect_interval(effect, *effect.limits or (None, None)),
        p_figure(effect.p_value, alpha=alpha),
    ]


def effect_interval(effect: EffectEstimate, lower: float | None, upper: float | None) -> str:
    """Show one of the effect's intervals, with the digits that a verdict on its margin needs."""
    if lower is None or upper is None:
        return ABSENT
    return " to ".join(significant(end, limit_digits(effect, end)) for end in (lower, upper))


def interval(lower: float | None, upper: float | None, *, threshold: float = 0) -> str:
    """Each end gets the digits that show on which side of `threshold` it is."""
    if lower is None:
        return ABSENT
    start, end = (significant(x, digits_to_tell_apart(x, threshold)) for x in (lower, upper))
    return f"{start} to {'infinity' if upper is None else end}"


def in_percent(design: Design, probabilities: Probabilities) -> str:
    return " : ".join(fixed(100 * probabilities[arm]) for arm in design.arms)


def chance(share: float | None) -> str:
    """Of something that is never certain."""
    if share is None or 0.01 <= share <= 0.99:
        return percent(share, 0)
    return "> 99%" if share > 0.99 else "< 1%"


def mean(value: float | None, effect: EffectEstimate) -> str:
    """With the digits to show a difference as small as the effect's standard error."""
    if value is None or not effect.se or not 1e-5 < effect.se < 1e9 or abs(value) > 1e12:
        return significant(value, 4)
    return fixed(value, decimals_for(effect.se, 2))


def mean_name(design: Design) -> str:
    return design.outcome.kind.words.mean


def group_outcomes(
    design: Design, group: GroupSummary, effect: EffectEstimate, *, with_sd: bool
) -> str:
    """Sum up one arm in a subgroup. With many arms, each figure takes a line."""
    show = partial(mean, effect=effect)
    cell = design.outcome.kind.counted_summary(group, show, with_sd=with_sd)
    if len(design.arms) <= MOST_ARMS_SIDE_BY_SIDE:
        return cell
    cell = cell.replace("; n = ", "\nn=").replace(" (", "\n(")
    return cell.replace("/", "/\n") if group.observed > 999 else cell


def of_total(count: int, total: int) -> str:
    return f"{count:,} ({percent(count / total)})" if total else fixed(count)


def moment(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def stages_phrase(stages: Sequence[int]) -> str:
    """Of rising numbers, such as: stages 1 to 4 and 7."""
    parts = []
    for _, run in groupby(enumerate(stages), lambda pair: pair[1] - pair[0]):
        first, *rest = (str(stage) for _, stage in run)
        parts += [f"{first} to {rest[-1]}"] if len(rest) > 1 else [first, *rest]
    return f"{'stages' if len(stages) > 1 else 'stage'} {listed(parts)}"


def day(time: date) -> str:
    return f"{time:%Y-%m-%d}"


def largest(sizes: Sequence[float], most: int) -> list[int]:
    """The positions of the largest, in their own order."""
    return sorted(sorted(range(len(sizes)), key=lambda at: -sizes[at])[:most])


def some_of(shown: Sequence[int], names: Sequence[str]) -> str:
    if len(shown) == len(names):
        return ""
    return f" Of {len(names)} strata, the smaller are left out."


def _fit(labels: Sequence[str]) -> bool:
    return max(map(len, labels)) <= LONGEST_IN_A_PLOT
