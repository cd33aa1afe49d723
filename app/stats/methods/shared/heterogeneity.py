"""A report's test of whether the effect differs between strata."""

from app.common.wording import p_phrase
from app.stats.methods.shared.effect_measures import OUTCOMES_TO_COMPARE, compare_strata
from app.stats.methods.shared.parts import Findings
from app.stats.methods.shared.ties import to_six_digits
from app.stats.results.measure_schemas import HeterogeneityTest


def heterogeneity_test(findings: Findings) -> HeterogeneityTest:
    """Give Cochran's Q. Of several arms, give the strongest, with Bonferroni's allowance."""
    design = findings.design
    tests = {}
    for arm in design.treatments:
        effects = findings.side_analysis.by_stratum(arm)
        tests[arm] = compare_strata(findings.tally.of_comparison(arm), effects)
    testable_arms = [arm for arm, test in tests.items() if test.strata.item() >= 2]
    if not testable_arms:
        return HeterogeneityTest(
            strata=max(int(test.strata.item()) for test in tests.values()),
            statistic=None,
            degrees_of_freedom=None,
            p_value=None,
            finding="Effects cannot be compared between strata: that needs two strata with "
            f"{OUTCOMES_TO_COMPARE} known outcomes on each arm, and some spread.",
        )

    strongest_arm = min(testable_arms, key=lambda arm: to_six_digits(tests[arm].p_value.item()))
    strongest = tests[strongest_arm]
    strata = int(strongest.strata.item())
    p_value = min(len(testable_arms) * strongest.p_value.item(), 1)
    verdict = "evidence" if p_value < design.analysis.alpha else "no clear evidence"
    finding = (
        f"There is {verdict} that the effect differs between the {strata} strata compared "
        f"({p_phrase(p_value, alpha=design.analysis.alpha)})."
    )
    if len(tests) > 1:
        finding += (
            f" That is for {design.labels[strongest_arm]}, which differs most, allowing for the "
            "number of arms."
        )
    return HeterogeneityTest(
        strata=strata,
        statistic=strongest.statistic.item(),
        degrees_of_freedom=strata - 1,
        p_value=p_value,
        finding=finding,
    )
