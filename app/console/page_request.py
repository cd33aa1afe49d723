"""One request for a page: who asks, about which trial, and from which time zone."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, tzinfo
from functools import cached_property
from urllib.parse import quote, urlencode
from zoneinfo import ZoneInfo

from starlette.requests import Request

from app.common.blinding import NOTHING, Visibility
from app.common.caller import Caller
from app.common.paging import Paging
from app.common.settings import Settings
from app.features.trials import service as trials
from app.features.trials.schemas import Trial
from app.storage.db.engine import Database
from app.storage.ledger.context import RequestContext, TrialContext
from app.storage.ledger.reviewed import Reviewed

ROOT = "/console"
_ZONE_COOKIE = "lagwise_zone"
_ROWS_A_PAGE = 50


@dataclass
class PageRequest:
    request: Request
    signed_in: Caller | None = None
    csrf: str = ""
    posted: Mapping[str, str] = field(default_factory=dict)
    file: bytes | None = None
    reviewed: Reviewed | None = None
    """Set while a task acts, so that whatever it changes is bound to its review."""

    @property
    def settings(self) -> Settings:
        settings: Settings = self.request.app.state.settings
        return settings

    @property
    def database(self) -> Database:
        database: Database = self.request.app.state.database
        return database

    @property
    def caller(self) -> Caller:
        assert self.signed_in, "only the pages for signing in have no caller"
        return self.signed_in

    @property
    def context(self) -> RequestContext:
        return RequestContext(self.database, self.caller)

    @cached_property
    def trial(self) -> Trial:
        return trials.get(self.context.trial(self.request.path_params["trial"]))

    def read_trial_again(self) -> None:
        self.trial = trials.get(self.context.trial(self.trial.id))

    @property
    def known_trial(self) -> Trial | None:
        """If it has been read, which a refused visit may not have come to."""
        return vars(self).get("trial")

    @property
    def at_trial(self) -> TrialContext:
        """It shows nothing that goes on the trail as a read, whatever the caller may see."""
        return self.showing(NOTHING)

    def showing(self, asked: Visibility, *, outcomes: bool = True) -> TrialContext:
        usual = NOTHING if self.trial.blinded else Visibility.ARMS
        usual |= Visibility.OUTCOMES if outcomes else NOTHING
        caller = self.caller.without(~(usual | asked))
        return TrialContext(self.database, caller, self.trial.id, reviewed=self.reviewed)

    def query(self, name: str) -> str:
        return self.request.query_params.get(name, "").strip()

    @property
    def paging(self) -> Paging:
        return Paging.checked({"limit": _ROWS_A_PAGE, "cursor": self.query("cursor") or None})

    def top(self, path: str = "", **query: str) -> str:
        """The address of a page that is about no trial."""
        address = f"{self.settings.path_prefix}{ROOT}/{path}".removesuffix("/")
        return _with_query(address, query)

    def url(self, path: str = "", **query: str) -> str:
        """That of one of this trial's pages."""
        return self.top(f"trials/{self.trial.id}/{path}", **query)

    def here(self, **query: str) -> str:
        """This page's, with some of its query changed. A blank removes a part."""
        path = self.request.scope["route"].path_format.removeprefix(ROOT).removeprefix("/")
        own = {name: quote(value, safe="") for name, value in self.request.path_params.items()}
        return _with_query(self.top(path.format(**own)), {**self.request.query_params, **query})

    @cached_property
    def zone(self) -> tzinfo:
        """The browser's, which a script puts in a cookie."""
        try:
            return ZoneInfo(self.request.cookies.get(_ZONE_COOKIE, "UTC"))
        except (LookupError, ValueError, OSError):
            return UTC

    def day(self, when: datetime | date) -> str:
        """Give a calendar day as it is, and a time as the day that it was in the reader's zone."""
        day = self.calendar_day(when)
        return f"{day.day} {day:%b %Y}"

    def calendar_day(self, when: datetime | date) -> date:
        return self._local(when).date() if isinstance(when, datetime) else when

    def time(self, moment: datetime) -> str:
        local = self._local(moment)
        zone = local.tzname() or ""
        if not zone.isalpha():
            zone = f"UTC{zone}"
        return f"{local.day} {local:%b %Y, %H:%M} {zone}"

    def _local(self, moment: datetime) -> datetime:
        try:
            return moment.astimezone(self.zone)
        except OverflowError:
            return moment.astimezone(UTC)


def _with_query(address: str, query: Mapping[str, str]) -> str:
    return f"{address}?{urlencode({k: v for k, v in query.items() if v})}".removesuffix("?")
