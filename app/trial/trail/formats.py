"""What an entry of each format must have, so that verification asks no more of an old one.

An entry states its own format, since a trial can outlive a release. To add a field or a note code
to entries, interims or reports, add a format that lists it; a test says when one is due. A released
format never changes. An added field needs a default, for reading what was stored without it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from app.trial.trail.verification import VerificationError


@dataclass(frozen=True)
class EntryFormat:
    number: int
    fields: Mapping[str, frozenset[str]]
    """The required fields: by action for `old` and `new`, and by model for interims and reports."""
    note_codes: frozenset[str]

    def required(self, part: str) -> frozenset[str]:
        """Give the fields that this action's entries, or the model of this name, must have."""
        return self.fields.get(part, frozenset())

    def extended(self, fields: Mapping[str, str], note_codes: str = "") -> "EntryFormat":
        """Give the next format, which also has these fields and note codes.

        Both are given as names that are separated by spaces.
        """
        all_fields = dict(self.fields)
        for part, names in fields.items():
            all_fields[part] = self.required(part).union(names.split())
        all_codes = self.note_codes.union(note_codes.split())
        return EntryFormat(self.number + 1, all_fields, all_codes)


_ACTIONS_WITH_RESULTS = ("stage-closed", "trial-completed")
_OUTCOME = "value delay late observed_at"
_OUTCOME_COUNTS = "levels events person_days"
_READOUT = "type better levels min max name unit due_after_days counts_after_days"
_SCREENING = "not_eligible declined other criteria"
_EMPTY = EntryFormat(number=0, fields={}, note_codes=frozenset())

_FIRST = _EMPTY.extended(
    {
        "trial-created": "protocol factor_order method_version commitment",
        "sites-added": "sites",
        "participant-enrolled": "sequence stage covariates arm probability random_number origin "
        "enrolled_at",
        "outcome-recorded": _OUTCOME,
        "outcome-corrected": _OUTCOME,
        "outcome-retracted": _OUTCOME,
        "baseline-corrected": "covariates",
        "status-changed": "status same_as",
        "participant-unblinded": "arm",
        "unblinded-read": "shown",
        "stage-closed": "stage trigger closed_at probabilities interim next_probabilities",
        "trial-paused": "status",
        "trial-resumed": "status",
        "trial-stopped": "status",
        "trial-restored": "status commitment",
        "trial-completed": "status report",
        # An interim.
        "StoredInterim": "stage effects arms strata projected stopping checks notes "
        "method_version closed_at trigger",
        "EffectEstimate": "arm versus estimate se lower upper p_value",
        "ArmSummary": "enrolled observed standardised_mean delay_cdf extrapolated_from",
        "StratumInterim": "covariates arms probabilities reason plan notes",
        "ArmEstimates": "enrolled observed mean sd delay_cdf",
        "PlannedStage": "stage probabilities",
        "Note": "code detail",
        "Projected": "variance equal_allocation_variance se equal_allocation_se effect "
        "effect_source power equal_allocation_power",
        "Look": "stage recommendation reason outcomes pending estimate z information fraction "
        "boundary alpha_spent lower upper conditional_power",
        "Checks": "drift outcome_depends_on_delay missing_outcomes",
        "DriftCheck": "tripped finding p_value estimates by_stage",
        "EstimatorResult": "estimator planned effect",
        "StageMean": "observed mean arms stage",
        "ArmMean": "observed mean",
        "DelayCheck": "tripped finding p_value by_delay",
        "DelayMean": "observed mean arms delay",
        "MissingCheck": "tripped finding significant arms shift_in_both",
        "ArmTippingPoint": "missing shift shift_in_sds",
        # A report.
        "FinalReport": "effects risk_ratios numbers_needed_to_treat arms strata heterogeneity "
        "enrolled observed alpha stopping checks notes method_version finding trial completion "
        "flow baseline sites allocation adaptations design proof supplement",
        "RiskRatio": "arm versus event estimate lower upper",
        "NumberNeeded": "arm versus estimate best worst through_infinity finding",
        "PeopleTreated": "people direction",
        "StratumResult": "covariates arms effects",
        "ArmResult": "enrolled observed mean",
        "HeterogeneityTest": "strata statistic degrees_of_freedom p_value finding",
        "StoppingResult": "ending stage looks inference final_fraction final_z final_boundary "
        "unadjusted without_pending with_pending outcomes_after_stop",
        "TrialFacts": "id title practice blinded stage_close created_at",
        "Completion": "completed_at enrolment stages_closed summary stop_reason reason",
        "ArmFlow": "randomized duplicates participants statuses no_outcome late_outcome "
        "after_final_test not_compared analysed imported recovered unblinded baseline_corrected",
        "ByStatus": "active withdrawn lost_to_follow_up randomized_in_error",
        "FactorCounts": "factor levels",
        "LevelCount": "level arms corrected",
        "SiteCount": "site arms",
        "StageAllocation": "stage planned enrolled imported strata",
        "StratumAllocation": "covariates probabilities enrolled",
        "Adaptation": "after_stage covariates before after reason",
        "Proof": "commitment later_commitments trail_head trail_length",
    },
    note_codes="boundary-overruled drift duplicates-left-out effect-incomplete "
    "emergency-unblinding ended-early enrolment-over imported-participants "
    "information-beyond-plan information-short-of-plan no-estimate no-new-information no-spread "
    "nothing-arrived outcome-depends-on-delay outcomes-after-last-stage outcomes-missing "
    "pending-outcomes-change-result plan-not-proved power-out-of-reach practice-trial "
    "projection-incomplete recovered-participants risk-ratio-unbounded stopped-at-boundary "
    "stopped-at-full-information stratum-left-out stratum-no-spread thin-stratum tipping-point",
)

_SECOND = _FIRST.extended(
    {
        "site-corrected": "site",
        "kits-loaded": "count kits",
        "kits-moved": "count kits site",
        "kits-damaged": "count kits",
        "kit-replaced": "kit origin",
        "connection-changed": "connection change details",
        "trial-amended": "id stages follow_up_stages stage_ends add_levels drop_arm results_read",
        "EffectEstimate": "simultaneous non_inferiority",
        "Simultaneous": "lower upper p_value",
        "NonInferiority": "margin non_inferior p_value",
        "Look": "arm comparisons",
        "StoppingResult": "comparisons",
        "ArmSummary": "mean sd",
        "FinalReport": "baseline_numbers subgroups recruitment interims amendments",
        "SubgroupAnalysis": "variable subgroups interactions",
        "Subgroup": "level arms effects",
        "Interaction": "arm statistic degrees_of_freedom p_value",
        "Recruitment": "by_day plan last_outcome_on",
        "DatedCount": "day enrolled",
        "InterimCounts": "stage closed_at trigger observed",
        "DescribedAmendment": "id reason made_at stage enrolled results_read summary stages "
        "follow_up_stages stage_ends add_levels drop_arm",
        "NumberSummary": "variable arms overall corrected",
        "ArmNumbers": "known mean sd",
    },
    note_codes="sites-changed baseline-missing baseline-outlier too-few-outcomes "
    "error-rate-not-assured",
)

_THIRD = _SECOND.extended(
    {
        "kits-quarantined": "count kits",
        "kits-released": "count kits",
        "kits-dated": "count kits expires_on",
        "replacement-refused": "site",
        "site-paused": "site",
        "site-resumed": "site",
        "arrival-confirmed": "stage what",
        "deviation-recorded": "id excludes retracted",
        "deviation-corrected": "id excludes retracted",
        "screening-counted": _SCREENING,
        "StoredInterim": "other_measures log_rank readouts secondary per_protocol",
        "FinalReport": "other_measures log_rank readouts secondary per_protocol screening "
        "deviations arm_periods",
        "ArmPeriod": "stages first_day last_day participants controls control_outcomes",
        "ReadoutResults": "finding course by_readouts_alone gains without",
        "VisitSummary": "readout used arms",
        "CrudeSummary": f"{_OUTCOME_COUNTS} observed mean sd",
        "ReadoutGain": "arm outcomes worth",
        "SecondaryResult": "safety adjusted_for_number_of_outcomes effects other_measures log_rank "
        "arms with_event notes",
        "PerProtocol": "effects excluded observed",
        "ByStatus": "died",
        "ArmFlow": "given_if_missing",
        "DeviationsByArm": "people excluded reasons arms",
        "DeviationReason": "people excluded reason",
        "DeviationCounts": "people excluded",
        "Screened": f"{_SCREENING} screened sites sites_without_counts",
        "SiteScreened": f"{_SCREENING} site randomized",
        "DescribedAmendment": "add_secondary drop_arms add_arm arm_label arm_share planned_events "
        "by_plan eligibility",
        "SecondarySpec": f"{_READOUT} measure horizon_days planned_events follow_up "
        "contact_every_days if_missing readouts safety",
        "ReadoutSpec": _READOUT,
        "EffectEstimate": "measure favours",
        "Look": "events arms_to_drop dropped",
        "ArmEstimates": _OUTCOME_COUNTS,
        "ArmResult": _OUTCOME_COUNTS,
        "ArmSummary": f"{_OUTCOME_COUNTS} rate_per_year survival",
        "SurvivalCurve": "days survival lower upper last_day at_risk median_days median_lower "
        "median_upper risk restricted_mean_days",
        "AtRisk": "day people",
        "LogRankTest": "arm versus z p_value",
        "Checks": "proportional_hazards",
        "HazardsCheck": "tripped finding p_value",
    },
    note_codes="outcomes-before-due outcomes-held-back completed-before-due far-outcome "
    "risk-ratio-unadjusted hazards-not-proportional follow-up-unconfirmed "
    "missing-given-a-value only-events-reported added-later",
)

# Oldest first. New entries get the last.
FORMATS = [_FIRST, _SECOND, _THIRD]


def format_mark(action: str) -> dict[str, int]:
    """Give the field that states a new entry's format, to go in its `new`.

    It is left out where the newest format asks no more of this action than the first did.
    """
    first = FORMATS[0]
    newest = FORMATS[-1]
    if newest is first:
        return {}
    if action in _ACTIONS_WITH_RESULTS or newest.fields.get(action) != first.fields.get(action):
        return {"format": newest.number}
    return {}


def format_of(entry: Mapping[str, Any]) -> EntryFormat:
    """Give the format that an entry states, or the first if it states none."""
    new = entry["new"] or {}
    number = new.get("format", 1)
    if type(number) is not int or not 1 <= number <= len(FORMATS):
        raise VerificationError("its format is not one that this release knows; upgrade Lagwise")
    return FORMATS[number - 1]
