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
ADDED = ("same_as", "original_site", "unblinded", "retracted_value", "paused", "trial_completed")
BY_ARM = ("probability", "stage_probability")
# A blank would mean that the number was never corrected.
CORRECTED_TO_NULL = "unknown"


def export_header(design: Design) -> list[str]:
    return [
        *BEFORE_FACTORS,
        *covariate_columns(design).values(),
        *corrected_columns(design).values(),
        *AFTER_FACTORS,
        *added_columns(design).values(),
        *(column for kind in BY_ARM for column in arm_columns(design, kind)),
    ]


def kit_column(header: list[str]) -> str:
    taken = set(map(fold, header))
    return _claim("kit", "_recorded", taken) if "kit" in taken else "kit"


def covariate_names(design: Design) -> list[str]:
    """The factors, and the baseline variables but for the site, which has its column already."""
    return [*design.factors, *(name for name, x in design.baseline.items() if x.type != "site")]


def arm_columns(design: Design, kind: str) -> list[str]:
    """One of BY_ARM for each arm, if there are several."""
    taken = set(map(fold, covariate_names(design)))
    names = (f"{kind}_{arm}" for arm in design.arms if len(design.arms) > 2)
    return [_claim(name, "_recorded", taken) if fold(name) in taken else name for name in names]


def covariate_columns(design: Design) -> dict[str, str]:
    """Each covariate's column: its name, or `site_factor` for a name that a fixed column has."""
    fixed = {*BEFORE_FACTORS, *AFTER_FACTORS}
    taken = fixed | set(map(fold, covariate_names(design)))
    return {
        factor: _claim(factor, "_factor", taken) if fold(factor) in fixed else factor
        for factor in covariate_names(design)
    }


def corrected_columns(design: Design) -> dict[str, str]:
    taken = set(map(fold, covariate_columns(design).values()))
    return {factor: _claim(factor, "_corrected", taken) for factor in covariate_names(design)}


def added_columns(design: Design) -> dict[str, str]:
    taken = set(map(fold, covariate_names(design)))
    return {name: _claim(name, "_recorded", taken) if name in taken else name for name in ADDED}


def _claim(name: str, suffix: str, taken: set[str]) -> str:
    name += suffix
    while fold(name) in taken:
        name += suffix
    taken.add(fold(name))
    return name
