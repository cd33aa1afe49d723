"""Which site each of a project's data access groups is."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from app.features.redcap.client import RedcapClient
from app.features.redcap.spelling import spelt_as
from app.trial.trail.chain import Fields

_LONGEST_NAME = 18
_LENGTH_OF_A_HASH = 10


def unique_name(label: str) -> str:
    """Return the name that REDCap gives a group with this label, if no other group has it."""
    name = _uncut_name(label)[:_LONGEST_NAME].removesuffix("_")
    if name:
        return name
    # A label with no Latin letter or digit is named by its hash.
    return hashlib.md5(label.encode(), usedforsecurity=False).hexdigest()[:_LENGTH_OF_A_HASH]


def _uncut_name(label: str) -> str:
    """REDCap drops punctuation and accented letters, and puts underscores for spaces."""
    return re.sub(r"[^A-Za-z0-9_ ]", "", label.strip()).replace(" ", "_").lower()


@dataclass(frozen=True)
class Groups:
    labels: Mapping[str, str | None] = field(default_factory=dict)
    """By unique name. A label is None for a group that is known only from its records."""
    are_all_known: bool = False

    @classmethod
    def from_stored(cls, project: Fields) -> Self:
        return cls(**project.get("groups", {}))

    def site_of(self, group: str, sites: Sequence[str]) -> str | None:
        """Return the site that this group is, or None if it could be none or several."""
        label = self.labels.get(group)
        if label and (site := spelt_as(label, sites)):
            return site
        named_so = [site for site in sites if unique_name(site) == group]
        if len(named_so) > 1:
            return None
        if site := spelt_as(group, sites):
            return site
        # REDCap adds a b to the second of two groups that get one name. Either may be the site.
        if not named_so or f"{group}b" in self.labels:
            return None
        if label and not _begin_alike(label, named_so[0]):
            return None
        return named_so[0]


def _begin_alike(label: str, site: str) -> bool:
    """Two hospitals' names may differ only after the point at which REDCap cuts them."""
    shorter, longer = sorted((_uncut_name(label), _uncut_name(site)), key=len)
    return longer.startswith(shorter)


def read_groups(client: RedcapClient, of_records: Iterable[str]) -> Groups:
    """Listing groups needs a right that a token may lack. The records' own groups then serve."""
    labels: dict[str, str | None] = dict.fromkeys(sorted(filter(None, of_records)))
    listed = client.groups()
    if listed is None:
        return Groups(labels)
    named = {row["unique_group_name"]: row["data_access_group_name"] for row in listed}
    return Groups(named, are_all_known=True)
