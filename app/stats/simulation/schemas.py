"""The request for a simulation and its output, as the API and the command show them."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from app.common.limits import MAX_PARTICIPANTS
from app.common.requests.model import Input, is_absent, is_empty
from app.common.requests.text import Name
from app.common.requests.values import WHOLE, BoundedNumber, Real
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.design.strata import Covariates
from app.stats.results.schemas import Note
from app.stats.simulation.proposal_schemas import Proposal, ProposalSearch, ProposeRequest

MAX_DESIGNS = 24
MAX_SCENARIOS = 40
MAX_REPLICATES = 1_000_000_000
MAX_CURVE_POINTS = 41
# The largest whole number that every JSON reader keeps exactly.
MAX_SEED = 2**53 - 1

DesignRole = Literal["planned", "requested", "conventional", "best_fixed", "adaptive"]


class SampleSizeRequest(Input):
    """Find the smallest trial that reaches a power. The stages keep their proportions.

    Under a scenario in months the rate of recruitment stays, so a larger trial takes longer.

    With several arms the power is `any_rejection_rate`, and with a margin `non_inferiority_rate`.
    """

    power: Real = Field(ge=0.5, le=0.999)
    max_size: Annotated[int, Field(strict=True, ge=1, le=MAX_PARTICIPANTS), WHOLE] | None = Field(
        None, exclude_if=is_absent, description="By default, ten times the design's size."
    )


class PowerCurveRequest(Input):
    """Find the power at other effects, by moving each treatment's mean in every stratum alike."""

    effects: list[BoundedNumber] = Field(
        min_length=1,
        max_length=MAX_CURVE_POINTS,
        description="On the measure's scale: treatment less control, or else a ratio.",
    )


class SimulationRequest(Input):
    """Every design is tried under every scenario."""

    designs: dict[Name, Design] = Field(min_length=1, max_length=MAX_DESIGNS)
    scenarios: dict[Name, Scenario] = Field(min_length=1, max_length=MAX_SCENARIOS)
    replicates: Annotated[int, Field(strict=True, ge=1, le=MAX_REPLICATES), WHOLE] = Field(
        description="Simulated trials for each figure. 10,000 give a coverage to about 0.002."
    )
    seed: Annotated[int, Field(strict=True, ge=0, le=MAX_SEED), WHOLE] = Field(
        description="The same request with the same seed gives the same numbers."
    )
    sample_size: SampleSizeRequest | None = Field(None, exclude_if=is_absent)
    power_curve: PowerCurveRequest | None = Field(None, exclude_if=is_absent)
    propose: ProposeRequest | None = Field(None, exclude_if=is_absent)
    appendix: bool | None = Field(
        None,
        strict=True,
        exclude_if=is_absent,
        description="Also find each design's type I error, and compare it with a conventional "
        "design, at about four times the work. By default this is done for a scenario in months, "
        "unless a design is to be proposed.",
    )


class Estimate(BaseModel):
    """A mean over simulated trials."""

    value: float | None = Field(description="Null if no trial gave one.")
    se: float | None = Field(description="The Monte Carlo error. Null with fewer than two trials.")


class AllocationSpread(BaseModel):
    """A stage's probability in a stratum, over the simulated trials."""

    stage: int
    mean: Estimate
    sd: float
    p05: float = Field(description="The 5th percentile, to the nearest 0.01.")
    median: float
    p95: float
    oracle: float | None


class StratumSpread(BaseModel):
    covariates: Covariates
    share: float
    stages: list[AllocationSpread] = Field(description="Of any arm but the control.")
    arms: dict[str, list[AllocationSpread]] = Field(
        default_factory=dict, exclude_if=is_empty, description="With several arms: each one's."
    )


class OracleFigures(BaseModel):
    """What the design would reach if it knew the scenario, with stage 1 unadapted."""

    variance: float = Field(description="N times the effect's variance, within strata.")
    bound: float = Field(description="With the variance between strata; compare it to `n_mse`.")
    failure_rate: float | None


class StoppingChances(BaseModel):
    """The shares of trials that stopped before their last stage, by cause."""

    benefit: Estimate
    harm: Estimate
    futility: Estimate = Field(description="With people still to enrol.")
    futility_after_enrolment: Estimate = Field(description="Advice too late to spare anyone.")
    full_information: Estimate = Field(description="With no boundary crossed.")


class StageStopping(StoppingChances):
    stage: int


class StoppingFigures(BaseModel):
    """Every simulated trial does as the rule recommends, and then waits for pending outcomes."""

    expected_size: Estimate
    expected_months: Estimate | None = Field(
        default=None, exclude_if=is_absent, description="To the stop, and then the follow-up."
    )
    overall: StoppingChances
    stages: list[StageStopping]


class FollowUpFigures(BaseModel):
    """Each trial ends at a stop, at its planned events, or else with its last stage."""

    events: Estimate = Field(description="In the final analysis, on all arms.")
    months: Estimate = Field(description="From the first enrolment to the end.")


class Pairing(BaseModel):
    design: str
    scenario: str


class EffectFigures(BaseModel):
    """For a ratio, `n_mse`, `bias` and `interval_width` are on the log scale."""

    true_effect: float = Field(
        description="Over the whole population. Baseline variables and drift draw an odds ratio or "
        "a hazard ratio toward 1, from the one that the scenario states for people who are alike."
    )
    n_mse: Estimate = Field(description="N times the mean squared error of the effect.")
    bias: Estimate
    coverage: Estimate = Field(description="A trial with no interval counts as a miss.")
    interval_width: Estimate
    rejection_rate: Estimate = Field(description="Two-sided, at the design's alpha.")
    non_inferiority_rate: Estimate | None = Field(
        default=None, exclude_if=is_absent, description="If the design has a margin."
    )


class ComparisonFigures(EffectFigures):
    arm: str
    versus: str
    share: Estimate = Field(description="Of the people, on this arm.")
    drop_rate: Estimate | None = Field(
        default=None,
        exclude_if=is_absent,
        description="Under `drop_futile_arms`: the chance that it is dropped while others go on.",
    )


class LeftOut(BaseModel):
    """The people whom the result does not rest on."""

    total: Estimate
    no_outcome: Estimate
    too_late: Estimate | None = Field(
        description="Those of `no_outcome` who did not drop out. Only for a scenario in months."
    )
    not_compared: Estimate = Field(
        description="They have an outcome, which the analysis cannot use."
    )


class ProtocolFigures(BaseModel):
    """What a protocol states of one design."""

    power: Estimate
    type_i_error: Estimate | None = Field(
        description="With every treatment as good as the control, or worse by just the margin. "
        "Null if no chance could be that."
    )
    interval_width: Estimate
    site_imbalance: Estimate | None
    left_out: LeftOut
    failure_rate: Estimate | None
    expected_size: Estimate | None = Field(description="With a stopping rule.")


class ComparedDesign(ProtocolFigures):
    """One way of allocating the trial, as the verdict weighed it."""

    role: DesignRole = Field(
        description="`planned` is this design, and `requested` is another of the request's that "
        "differs only in its allocation. The rest are made for the comparison."
    )
    design: str | None = Field(description="Its name in the request, if it has one.")
    ratio: dict[str, int] | None = Field(description="By arm. Null if it adapts.")
    gain_over_conventional: Estimate = Field(description="On the scale of the appendix's `gain`.")

    @property
    def ratio_text(self) -> str:
        """Give the ratio as text, such as 2:1. It is empty if the design adapts."""
        if not self.ratio:
            return ""
        return ":".join(str(part) for part in self.ratio.values())


class StageGain(BaseModel):
    """What the readouts add when one stage closes, in the mean trial that gets that far."""

    stage: int
    month: float
    enrolled: int
    outcomes: float = Field(description="Those in hand.")
    worth: float = Field(description="How many more would lower the variance as much.")


class ReadoutGains(BaseModel):
    finding: str
    stages: list[StageGain] = Field(description="From the first with ten outcomes for each arm.")
    without: ProtocolFigures = Field(description="Of the same design with no readouts.")


class Appendix(BaseModel):
    planned: ProtocolFigures
    conventional: ProtocolFigures = Field(
        description="With equal shares, the `robust` analysis, and all else the same."
    )
    conventional_assignment: str = Field(description="`blocks`, unless they would be too many.")
    informed_share: float = Field(
        description="The share who enrol after an interim that has outcomes to go by."
    )
    verdict: Note = Field(description="Whether adapting is worth it, and which design is best.")
    best_fixed_ratio: dict[str, int] | None = Field(
        default=None,
        description="By arm: the fixed ratio that is most precise under this scenario. Null in a "
        "result that release 0.2.0 stored.",
    )
    compared: list[ComparedDesign] = Field(default_factory=list)
    best: ComparedDesign | None = Field(
        default=None,
        description="The one of `compared` to choose. Null if Monte Carlo error hides it.",
    )
    gain: Estimate | None = Field(
        default=None,
        description="What adapting gains over the best fixed design: the share of further people "
        "that the fixed design would need for intervals as narrow. Under `failures` or `ethical`, "
        "the share of people spared a bad outcome. Null if the design cannot usefully adapt.",
    )
    readouts: ReadoutGains | None = Field(default=None, exclude_if=is_absent)


class SimulationResult(EffectFigures, Pairing):
    """With several arms, the figures of the effect are means over the comparisons."""

    size: int
    measure: str | None = Field(
        default=None, description="Null in a result that release 0.2.0 or an earlier one stored."
    )
    follow_up: FollowUpFigures | None = Field(
        default=None, exclude_if=is_absent, description="For a count or a time to an event."
    )
    any_rejection_rate: Estimate | None = Field(
        default=None,
        description="The chance that a simultaneous interval excludes 0. Null in a result that was "
        "stored by the first release.",
    )
    power: Estimate | None = Field(
        default=None,
        description="`non_inferiority_rate` if there is a margin, and else `any_rejection_rate`.",
    )
    null_is_true: bool = Field(default=False, description="If so, `power` is a type I error.")
    duration_months: float | None = Field(
        default=None,
        exclude_if=is_absent,
        description="For a scenario in months: from the first enrolment to the last stage's end.",
    )
    site_imbalance: Estimate | None = Field(
        default=None,
        description="By how many people the worst site and arm miss their target. Null with no "
        "sites.",
    )
    left_out: LeftOut | None = None
    appendix: Appendix | None = Field(default=None, exclude_if=is_absent)
    comparisons: list[ComparisonFigures] = Field(default_factory=list)
    failure_rate: Estimate | None = Field(
        description="The share with the worse outcome, seen or not. Null unless it is a risk."
    )
    observed_share: Estimate = Field(description="The share whose outcome came in time.")
    treated_share: Estimate = Field(description="On any arm but the control.")
    fallbacks: dict[str, Estimate] = Field(
        description="The share of trials in which each fired at least once."
    )
    allocation: list[StratumSpread]
    stopping: StoppingFigures | None = Field(
        default=None, description="Null if the design has no stopping rule."
    )
    oracle: OracleFigures | None = Field(
        description="Null if a stratum cannot be estimated, or trials end at their planned events."
    )
    notes: list[Note]


class SizePower(BaseModel):
    size: int
    power: Estimate


class SampleSizeResult(Pairing):
    target_power: float
    size: int | None = Field(description="To within 0.5%. Null if no size allowed is enough.")
    size_se: float | None = Field(
        description="Its Monte Carlo error, by normal theory. Too small where power is nearly flat "
        "in the size, as under `keep_power`."
    )
    stages: list[int] | None
    planned_events: int | None = Field(
        default=None,
        exclude_if=is_absent,
        description="If the design has them. They keep their proportion to the size.",
    )
    duration_months: float | None = Field(
        default=None, exclude_if=is_absent, description="At that size, for a scenario in months."
    )
    power: Estimate = Field(
        description="From a fresh run at that size, so it may fall a little short of the target. "
        "With no size, that at the largest which was tried."
    )
    tried: list[SizePower]


class EffectPower(BaseModel):
    effect: float
    power: Estimate


class PowerCurve(Pairing):
    points: list[EffectPower]


class Versions(BaseModel):
    """The numbers repeat exactly under the same versions, on the same kind of processor."""

    lagwise: str
    method: int
    numpy: str
    scipy: str


class SimulationOutput(BaseModel):
    results: list[SimulationResult]
    searches: list[SampleSizeResult]
    curves: list[PowerCurve]
    proposals: list[Proposal] | None = Field(
        default=None, exclude_if=is_absent, description="The recommended one comes first."
    )
    proposal_search: ProposalSearch | None = Field(default=None, exclude_if=is_absent)
    replicates: int
    seed: int
    versions: Versions
