"""The columns of a trial's export, for those who write it and those who read it back."""

from app.common.requests.text import fold
from app.stats.design.design import Design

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
# These came after the first release, so it is they that give way to a factor of the same name.
ADDED = ("same_as", "original_site", "unblinded", "retracted_value", "paused")


def export_header(design: Design) -> list[str]:
    return [
        *BEFORE_FACTORS,
        *factor_columns(design).values(),
        *corrected_columns(design).values(),
        *AFTER_FACTORS,
        *added_columns(design).values(),
    ]


def factor_columns(design: Design) -> dict[str, str]:
    """Each factor's column: its name, or `site_factor` for a name that a fixed column has."""
    fixed = {*BEFORE_FACTORS, *AFTER_FACTORS}
    taken = fixed | set(map(fold, design.factors))
    return {
        factor: _claim(factor, "_factor", taken) if fold(factor) in fixed else factor
        for factor in design.factors
    }


def corrected_columns(design: Design) -> dict[str, str]:
    taken = set(map(fold, factor_columns(design).values()))
    return {factor: _claim(factor, "_corrected", taken) for factor in design.factors}


def added_columns(design: Design) -> dict[str, str]:
    taken = set(map(fold, design.factors))
    return {name: _claim(name, "_recorded", taken) if name in taken else name for name in ADDED}


def _claim(name: str, suffix: str, taken: set[str]) -> str:
    name += suffix
    while fold(name) in taken:
        name += suffix
    taken.add(fold(name))
    return name
