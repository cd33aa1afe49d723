"""Warnings for whoever changes a trial in a way that its link's mapping may not fit.

Each foretells a mistake that `mapping_checks.py` would find at the next read. They go by the
stored link alone, since no transaction waits for REDCap.
"""

from collections.abc import Iterator

from app.features.redcap.layout import meanings_key
from app.features.redcap.link import find_link
from app.features.redcap.mapping import RedcapMapping
from app.stats.core.schemas import Note
from app.storage.ledger.view import TrialView

_LINK_STOPS = "Without that, the link fails: it randomizes nobody and fetches no outcomes."


def notes_on_added_arm(view: TrialView, arm: str) -> Iterator[Note]:
    """Warn if the link writes each arm as a code, and knows of none for this one."""
    link = find_link(view)
    if link is None:
        return
    target = RedcapMapping.from_stored(link.mapping).write_back.arm
    arm_by_code = link.project["meanings"].get(meanings_key(("write_back", "arm")))
    # A text field with no codes takes any arm's name.
    if target is None or not arm_by_code or arm in arm_by_code.values():
        return

    if target.codes:
        cure = (
            f"Make sure that the field can hold a code for {arm!r}. Straight after the amendment, "
            "add that code to the link's mapping, and link again."
        )
    else:
        cure = (
            f"Make sure that the field has a choice whose label is {arm!r}, best before the "
            "amendment is made."
        )
    yield Note(
        code="redcap-needs-arm-code",
        detail=f"The link to REDCap writes each arm as a code, in the field {target.field!r}. "
        f"{cure} {_LINK_STOPS}",
    )


def notes_on_added_sites(view: TrialView) -> Iterator[Note]:
    """Warn if the trial now has several sites, and the link randomizes without reading the site."""
    link = find_link(view)
    if link is None:
        return
    mapping = RedcapMapping.from_stored(link.mapping)
    if mapping.consent and not mapping.site and len(view.state.sites) > 1:
        yield Note(
            code="redcap-needs-site",
            detail="With several sites, the link to REDCap must read each record's site. Add the "
            f"site's field to its mapping, and link again. {_LINK_STOPS}",
        )
