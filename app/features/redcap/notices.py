"""Notices: what people should know about a link, even though it works."""

from collections.abc import Iterator
from itertools import combinations

from app.common.requests.text import choices
from app.common.wording import counted, listed
from app.features.redcap.dictionary import Project
from app.features.redcap.groups import Groups
from app.features.redcap.layout import Layout, MappedOutcome
from app.features.redcap.mapping import RedcapMapping
from app.features.redcap.outcome_parts import outcome_words, unmapped_outcomes
from app.features.redcap.spelling import matching_name
from app.stats.design.design import Design
from app.stats.outcomes.followed import FollowedOutcome
from app.storage.ledger.view import TrialView
from app.trial.state import TrialState


def link_notices(
    state: TrialState, mapping: RedcapMapping, *, in_production: bool
) -> Iterator[str]:
    """Yield what everyone who sees the link needs to hear."""
    if not (in_production or state.protocol.practice):
        yield (
            "The project is in development, and the trial is real. A test record that is complete "
            "and eligible is randomized for good."
        )
    if not mapping.consent:
        yield "The link randomizes nobody, since its mapping has no field for consent."
    yield from _unmapped_notices(mapping, state.design)


def _unmapped_notices(mapping: RedcapMapping, design: Design) -> Iterator[str]:
    """Say what the link does not fetch, so that nobody waits for it."""
    if not mapping.outcome and design.outcome.kind.is_measured:
        if mapping.readouts or mapping.secondary:
            yield "The link does not fetch the primary outcome, as its mapping has no field for it."
        else:
            yield "The link fetches no outcomes, since its mapping has no field for them."
    if unmapped := unmapped_outcomes(mapping, design):
        outcomes = listed([f"the {outcome_words(design, name)}" for name in unmapped], "or")
        yield (
            f"The link does not fetch {outcomes}. Enter such values another way, or ask the "
            "statistician to add their fields to the mapping."
        )


def mapping_notices(layout: Layout, design: Design) -> Iterator[str]:
    """Yield what only the statistician who makes the link needs to hear."""
    project = layout.project
    unread_arms = set(project.arm_by_event.values())
    for column in layout.columns:
        unread_arms -= project.arms_of(column.events)
    if unread_arms:
        arms = listed(sorted(unread_arms), "or")
        yield (
            f"The mapping names no event in REDCap's arm {arms}, so records there "
            "are not randomized and give no outcome. If they belong to the trial, list an event "
            "for each arm under “events”."
        )
    for outcome in layout.outcomes:
        yield from _follow_up_notices(project, outcome, design)
    yield from _shared_field_notices(layout, design)
    if project.repeats_are_unknown:
        yield (
            "REDCap did not say which forms repeat, as it does not to a user without the Project "
            "Design right. If a mapped form or event repeats, give its fields an “instance”."
        )
    for column in (*layout.eligibility.values(), *layout.covariates.values()):
        if column.can_be_hidden and column.blank is None:
            yield (
                f"Branching logic can hide {column.name!r}, and a record in which it is blank is "
                "not randomized. To say what such a blank means, give it “blank” and “blank_if”."
            )
    for column in layout.columns:
        if column.blank is not None and not column.blank_if:
            yield (
                f"Every blank in {column.name!r} on a complete form is read as {column.blank!r}, "
                "even if the question was shown and skipped. To limit that, give it “blank_if”."
            )


def _shared_field_notices(layout: Layout, design: Design) -> Iterator[str]:
    """Point out outcomes that would get the same values, as when an event was forgotten."""
    for one, other in combinations(layout.outcomes, 2):
        is_read_alike = one.column.codes == other.column.codes
        if is_read_alike and one.column.shares_a_cell_with(other.column):
            yield (
                f"The {outcome_words(design, one.name)} and the "
                f"{outcome_words(design, other.name)} are both read from the same answer in "
                f"{one.column.name!r}. If that is not meant, check each one's field and “event”."
            )


def _follow_up_notices(project: Project, mapped: MappedOutcome, design: Design) -> Iterator[str]:
    """Yield the ways in which a sound mapping could still miss events."""
    kind = mapped.design.outcome.kind
    if not isinstance(kind, FollowedOutcome):
        return
    column = mapped.column
    outcome = outcome_words(design, mapped.name)
    form = column.variable.form
    if unread := [event for event in project.events_with(form) if event not in column.events]:
        yield (
            f"The form {form!r} is also in {choices(unread)}, where no report is read. To read "
            f"those too, list every event under the “events” of the {outcome}."
        )
    if column.instance and project.repeats(form, column.events):
        yield (
            f"Only instance {column.instance} of the form {form!r} is read. To read each as a "
            f"report, remove the “instance” of the {outcome}."
        )
    if not kind.ends_with_event:
        yield (
            f"The field {column.name!r} is read as all the events since randomization. Do not "
            "link a field that counts only those since the last visit."
        )


def sites_of_groups(
    state: TrialState, mapping: RedcapMapping, groups: Groups
) -> dict[str, str | None]:
    """Give each data access group's site, or None if it matches none.

    A group that the mapping says is of no site is left out.
    """
    if mapping.site is None:
        return {}
    sites = list(state.sites.values())
    site_by_group = {}
    for group in groups.labels:
        if group not in mapping.site.codes:
            site_by_group[group] = groups.site_of(group, sites)
        elif meaning := mapping.site.codes[group]:
            site_by_group[group] = matching_name(meaning, sites)
    return site_by_group


def sites_without_group(view: TrialView, mapping: RedcapMapping, groups: Groups) -> list[str]:
    """Give those of the caller's sites from which no record can be randomized."""
    matched = sites_of_groups(view.state, mapping, groups).values()
    # Unless all groups are known, a site may only have no records yet.
    if not groups.are_all_known and None not in matched:
        return []
    callers_sites = [site for site in view.state.sites.values() if view.caller.covers_site(site)]
    return [site for site in callers_sites if site not in matched]


def group_notices(view: TrialView, mapping: RedcapMapping, groups: Groups) -> Iterator[str]:
    """Yield the sites that have no group, and the groups that have no site."""
    if lacking := sites_without_group(view, mapping, groups):
        yield (
            f"No data access group in REDCap is matched to {choices(lacking)}, so no record is "
            "randomized there. The statistician can say in the link which site each group is."
        )
    site_by_group = sites_of_groups(view.state, mapping, groups)
    unmatched = [group for group, site in site_by_group.items() if site is None]
    works_at_all_sites = view.caller.sites is None
    if unmatched and works_at_all_sites:
        yield (
            "These data access groups match no site, so their records are not randomized: "
            f"{choices(unmatched)}. The statistician can name each one's site in the mapping."
        )


def records_without_site_notice(count: int) -> str:
    """Count the records of no known site without naming them, as they may be another site's."""
    return (
        f"Lagwise cannot tell the site of {counted(count, 'record')} held up in REDCap. If one of "
        "yours is not randomized, check its site or data access group, and tell the statistician."
    )
