"""Working out which of the trial's sites each of a project's data access groups is.

A group has a label, which people see, and a unique name, which REDCap makes from the label. An
exported record holds only the unique name.
"""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from app.features.redcap.client import RedcapClient
from app.features.redcap.spelling import matching_name
from app.trial.trail.chain import Fields

_LONGEST_NAME = 18
_LENGTH_OF_A_HASH = 10


def unique_name(label: str) -> str:
    """Give the name that REDCap gives a group with this label, if no other group has it."""
    name = _uncut_name(label)[:_LONGEST_NAME].removesuffix("_")
    if name:
        return name
    # A label with no Latin letter or digit is named by its hash.
    return hashlib.md5(label.encode(), usedforsecurity=False).hexdigest()[:_LENGTH_OF_A_HASH]


def _uncut_name(label: str) -> str:
    """Drop punctuation and accented letters, and put underscores for spaces, as REDCap does."""
    return re.sub(r"[^A-Za-z0-9_ ]", "", label.strip()).replace(" ", "_").lower()


@dataclass(frozen=True)
class Groups:
    """A project's data access groups. The link stores these fields under their names."""

    labels: Mapping[str, str | None] = field(default_factory=dict)
    """These are keyed by unique name. A group that is known only from its records has None."""
    are_all_known: bool = False

    @classmethod
    def from_stored(cls, project: Fields) -> Self:
        return cls(**project.get("groups", {}))

    def site_of(self, group: str, sites: Sequence[str]) -> str | None:
        """Give the site that this group is, or None if it could be none or several."""
        label = self.labels.get(group)
        site = matching_name(label, sites) if label else None
        if site:
            return site
        # These are the sites from whose names REDCap would make this unique name.
        candidates = [name for name in sites if unique_name(name) == group]
        if len(candidates) > 1:
            return None
        if site := matching_name(group, sites):
            return site
        if not candidates:
            return None
        # REDCap adds a b to the second of two groups that get one name. Either may be the site.
        if f"{group}b" in self.labels:
            return None
        if label and not _begin_alike(label, candidates[0]):
            return None
        return candidates[0]


def _begin_alike(label: str, site: str) -> bool:
    """Say whether one name is the beginning of the other.

    Two hospitals' names may differ only after the point at which REDCap cuts them.
    """
    shorter, longer = sorted((_uncut_name(label), _uncut_name(site)), key=len)
    return longer.startswith(shorter)


def read_groups(client: RedcapClient, groups_seen: Iterable[str]) -> Groups:
    """List the project's groups. If the token lacks that right, go by those seen in records."""
    rows = client.groups()
    if rows is None:
        names = sorted(group for group in groups_seen if group)
        return Groups(labels=dict.fromkeys(names))
    labels = {row["unique_group_name"]: row["data_access_group_name"] for row in rows}
    return Groups(labels, are_all_known=True)
