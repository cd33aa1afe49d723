"""Showing a link's mapping to whoever must check it, and drafting one for a trial that has none."""

from app.common.wording import listed
from app.console.blocks import Block, text_table
from app.console.fields import Values
from app.features.redcap.layout import CodeMeanings, meanings_key
from app.features.redcap.mapping import GROUP, RedcapMapping, RedcapOutcome, events_of
from app.features.redcap.outcome_parts import outcome_parts, section_for
from app.features.trials.schemas import Trial
from app.formats.documents.document import Table
from app.formats.trial_files.export_layout import covariate_names
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY, OutcomeSpec


def starting_mapping(trial: Trial) -> Values:
    """Give a mapping for the reader to edit, in which REDCap's names are taken to be Lagwise's."""
    design = trial.design
    mapping: Values = {"consent": {"field": "consent"}}
    if trial.eligibility:
        mapping["eligibility"] = {name: {"field": name} for name in trial.eligibility}
    if len(trial.sites) > 1:
        mapping["site"] = {"field": GROUP}
    covariates = {name: {"field": name} for name in covariate_names(design)}
    if covariates:
        mapping["covariates"] = covariates
    if design.outcome.kind.is_measured:
        mapping["outcome"] = _starting_part("outcome", design.outcome)
    for name, outcome in design.named_outcomes.items():
        section = mapping.setdefault(section_for(design, name), {})
        section[name] = _starting_part(name, outcome)
    if trial.kits:
        written_back = "kit"
    elif trial.blinded:
        written_back = "sequence"
    else:
        written_back = "arm"
    mapping["write_back"] = {written_back: {"field": written_back}}
    return mapping


def _starting_part(field: str, outcome: OutcomeSpec) -> Values:
    if outcome.kind.is_followed:
        return {"field": field, "date": f"{field}_date"}
    return {"field": field}


def outcome_sources(mapping: RedcapMapping, design: Design) -> list[Block]:
    """Show where each outcome is read, if the trial has any but its primary one.

    Nothing else can tell that the events of two visits have been swapped.
    """
    if not design.named_outcomes:
        return []
    names = [*design.readouts]
    if design.outcome.kind.is_measured:
        names.append(PRIMARY)
    names += design.secondary_names
    sources = {part.name: part.source for part in outcome_parts(mapping, design)}
    rows = []
    for name in names:
        where = _source_words(sources[name], mapping) if name in sources else "Not fetched"
        rows.append([design.outcome_label(name), where])
    return [text_table(["Outcome", "Where it is read in REDCap"], rows)]


def _source_words(source: RedcapOutcome, mapping: RedcapMapping) -> str:
    words = source.field
    if events := events_of(source) or events_of(mapping):
        words += f" in {listed(events)}"
    if source.instance:
        words += f", instance {source.instance}"
    return words


def meanings_table(meanings: CodeMeanings, mapping: RedcapMapping, design: Design) -> Table:
    """Show how REDCap's codes are read, for each part of the mapping that has codes."""
    outcome_by_place = {
        meanings_key(part.place): design.outcome_named(part.name)
        for part in outcome_parts(mapping, design)
    }
    rows = []
    for place, codes in meanings.items():
        readings = []
        for code, meaning in codes.items():
            words = meaning or "no answer"
            if meaning and place in outcome_by_place:
                words = _value_words(meaning, outcome_by_place[place])
            readings.append(f"{code} is {words}")
        rows.append([place, "; ".join(readings)])
    return text_table(["Mapping", "How its codes are read"], rows)


def _value_words(meaning: str, outcome: OutcomeSpec) -> str:
    """Word a level or a status, since "1 is 0" is hard to check."""
    kind = outcome.kind
    if outcome.levels:
        return f"level {meaning}"
    if kind.is_followed and meaning in kind.choices:
        return f"“{kind.choices[meaning]}”"
    return meaning
