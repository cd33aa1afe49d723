"""Counts and means by stratum and arm, which interims and reports both show."""

from app.stats.arrays import total
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.results.schemas import ArmResult


def arm_results(design: Design, tally: Tally) -> list[dict[str, ArmResult]]:
    moments = tally.moments()
    enrolled, observed = total(tally.enrolled)[..., 0], moments.count[..., 0]
    means = moments.mean[..., 0] + tally.origin
    return [
        {
            name: ArmResult(
                enrolled=int(enrolled[arm, stratum]),
                observed=int(observed[arm, stratum]),
                mean=means[arm, stratum] if observed[arm, stratum] else None,
            )
            for arm, name in enumerate(design.arms)
        }
        for stratum in range(len(design.strata))
    ]
