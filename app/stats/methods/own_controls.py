"""The outcomes of the controls who were randomized while an arm was open."""

from collections.abc import Sequence

import numpy as np

from app.stats.core.records import Records
from app.stats.core.tally import tally_records
from app.stats.design.design import Design
from app.stats.methods.robust_v1.scored.method import ScoredMethod
from app.stats.methods.shared.arms import arm_summaries
from app.stats.results.measure_schemas import ArmSummary


def controls_of_stages(
    design: Design, records: Records, stages: Sequence[int], *, known_at: int
) -> ArmSummary:
    """Sum up the controls of these stages, as known at the close of the stage `known_at`."""
    of_those_stages = records.only(np.isin(records.stage, stages))
    findings = ScoredMethod().findings(design, tally_records(design, of_those_stages, known_at))
    no_delays = np.empty((0, len(design.arms)))
    return arm_summaries(findings, no_delays, stages_seen=design.horizon)[design.arms[0]]
