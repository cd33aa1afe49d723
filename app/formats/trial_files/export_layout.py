"""The columns of a trial's export, for those who write it and those who read it back."""

from collections.abc import Iterable

from app.common.requests.text import fold
from app.formats.cells.codes import loose_key
from app.formats.trial_files.follow_up_columns import DATE_COLUMNS, VISIT
from app.formats.trial_files.marked_rows import REVIEW
from app.formats.trial_files.table.columns import FORM_STATUS, VALUE
from app.stats.design.design import Design
from app.stats.design.outcome import OutcomeSpec

BEFORE_FACTORS = ("participant", "sequence", "site", "stage")
AFTER_FACTORS = (
    "arm",
    "probability",
    "stage_probability",
    "value",
    "delay",
    "late",
    "status",
    "imported",
    "enrolled_at",
    "observed_at",
    "recorded_at",
    "stages_closed",
    "stopped_at",
)
PAUSED_SITES = "paused_sites"
# These came after the first release, so it is they that give way to a factor of the same name.
ADDED_COLUMNS = (
    "same_as",
    "original_site",
    "unblinded",
    "retracted_value",
    "paused",
    PAUSED_SITES,
    "trial_completed",
)
EARLIER_REPORTS = "earlier_reports"
RETRACTED_DAYS = "retracted_days"
STAGES_CLOSED_AT = "stages_closed_at"
# Only a count or a time to an event has these. Each comes after the column that it goes with.
_FOLLOW_UP_COLUMNS = {"value": "days", "late": EARLIER_REPORTS, "retracted_value": RETRACTED_DAYS}
# A trial that only randomizes has none of these.
_OUTCOME_COLUMNS = ("value", "delay", "late", "observed_at", "recorded_at", "retracted_value")
# With more than two arms, each of these also has a column for each arm.
PER_ARM_COLUMNS = ("probability", "stage_probability")
# This marks a number that was corrected to nothing. A blank would mean that it was never corrected.
CORRECTED_TO_NULL = "unknown"
EXCLUDED = "excluded_per_protocol"
DEVIATIONS = "deviations"
# In a long file, these name the primary outcome's rows, and the rows that are not to be read.
PRIMARY_VISIT = "primary"
SKIPPED_VISIT = "skip"
# No readout or secondary outcome gets a column of such a name, as it has another meaning in a file.
_RESERVED = (
    *AFTER_FACTORS,
    *ADDED_COLUMNS,
    *_FOLLOW_UP_COLUMNS.values(),
    *DATE_COLUMNS,
    STAGES_CLOSED_AT,
    FORM_STATUS,
    REVIEW,
    PRIMARY_VISIT,
    SKIPPED_VISIT,
    "id",
    "outcome",
    "kit",
    "where",
)


def export_header(design: Design) -> list[str]:
    header = [
        *BEFORE_FACTORS,
        *covariate_columns(design).values(),
        *corrected_columns(design).values(),
        *after_factors(design),
        *added_columns(design).values(),
    ]
    for kind in PER_ARM_COLUMNS:
        header += arm_columns(design, kind)
    return header


def after_factors(design: Design) -> list[str]:
    """Give `AFTER_FACTORS` as this design has them."""
    return _for_outcome(design.outcome, AFTER_FACTORS)


def outcome_fields(outcome: OutcomeSpec) -> list[str]:
    """List what an export holds of a readout or a secondary outcome."""
    return _for_outcome(outcome, _OUTCOME_COLUMNS)


def named_columns(design: Design) -> dict[str, dict[str, str]]:
    """Name the columns of each readout and secondary outcome, by the primary outcome's own.

    The value has the outcome's name, with `_value` added if another column has that. The others
    start with it, as `week_6_delay` does. Some are only read, and never exported.
    """
    others = [*export_header(design), *_RESERVED, *conduct_columns(design).values()]
    others.append(visit_column(design))
    other_keys = set(map(loose_key, others))
    taken = _folded([*others, *design.named_outcomes])
    columns = {}
    for name in design.named_outcomes:
        is_free = loose_key(name) not in other_keys
        columns[name] = {VALUE: name if is_free else _claim_with_suffix(name, "_value", taken)}
    for name, outcome in design.named_outcomes.items():
        own = columns[name]
        for field in (*outcome_fields(outcome), *DATE_COLUMNS, FORM_STATUS):
            if field != VALUE:
                own[field] = _give_way(f"{own[VALUE]}_{field}", taken)
                taken.add(fold(own[field]))
    return columns


def conduct_columns(design: Design) -> dict[str, str]:
    """Give the column of the deviations, and that of who is excluded per protocol."""
    taken = _folded(covariate_names(design))
    return {name: _give_way(name, taken) for name in (DEVIATIONS, EXCLUDED)}


def visit_column(design: Design) -> str:
    return _give_way(VISIT, _folded(covariate_names(design)))


def _for_outcome(outcome: OutcomeSpec, names: Iterable[str]) -> list[str]:
    kind = outcome.kind
    columns = []
    for name in names:
        if kind.is_measured or name not in _OUTCOME_COLUMNS:
            columns.append(name)
        if kind.is_followed and name in _FOLLOW_UP_COLUMNS:
            columns.append(_FOLLOW_UP_COLUMNS[name])
    return columns


def kit_column(header: list[str]) -> str:
    """Name the column of kits so that it differs from all those in the header."""
    return _give_way("kit", taken=_folded(header))


def covariate_names(design: Design) -> list[str]:
    """List the factors, and the baseline variables but for the site, which has its own column."""
    baseline = [name for name, variable in design.baseline.items() if variable.type != "site"]
    return [*design.factors, *baseline]


def arm_columns(design: Design, kind: str) -> list[str]:
    """Name each arm's column for one of `PER_ARM_COLUMNS`. A trial with two arms has none."""
    if len(design.arms) <= 2:
        return []
    taken = _folded(covariate_names(design))
    return [_give_way(f"{kind}_{arm}", taken) for arm in design.arms]


def covariate_columns(design: Design) -> dict[str, str]:
    """Give each covariate's column: its name, with `_factor` added if a fixed column has that."""
    fixed = {*BEFORE_FACTORS, *AFTER_FACTORS}
    if design.outcome.kind.is_followed:
        fixed.update(after_factors(design), DATE_COLUMNS)
    taken = fixed | _folded(covariate_names(design))
    columns = {}
    for name in covariate_names(design):
        if fold(name) in fixed:
            columns[name] = _claim_with_suffix(name, "_factor", taken)
        else:
            columns[name] = name
    return columns


def corrected_columns(design: Design) -> dict[str, str]:
    """Give the column of each covariate's corrections."""
    taken = _folded(covariate_columns(design).values())
    return {name: _claim_with_suffix(name, "_corrected", taken) for name in covariate_names(design)}


def added_columns(design: Design) -> dict[str, str]:
    """Give the column of each of `ADDED_COLUMNS`, as this design has them."""
    names = _for_outcome(design.outcome, ADDED_COLUMNS)
    if design.goes_by_dates:
        names.append(STAGES_CLOSED_AT)
    taken = _folded(covariate_names(design))
    return {name: _give_way(name, taken) for name in names}


def _folded(names: Iterable[str]) -> set[str]:
    return {fold(name) for name in names}


def _give_way(name: str, taken: set[str]) -> str:
    """Give the name as it is or, if it is taken, with `_recorded` added."""
    if fold(name) in taken:
        return _claim_with_suffix(name, "_recorded", taken)
    return name


def _claim_with_suffix(name: str, suffix: str, taken: set[str]) -> str:
    """Add the suffix at least once, and until the name is free. Then add that name to `taken`."""
    name += suffix
    while fold(name) in taken:
        name += suffix
    taken.add(fold(name))
    return name
