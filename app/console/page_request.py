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
_ROWS_PER_PAGE = 50


@dataclass
class PageRequest:
    http: Request
    signed_in: Caller | None = None
    csrf_token: str = ""
    posted: Mapping[str, str] = field(default_factory=dict)
    """These are the answers of a form that was sent. For a file, the answer is its name."""
    uploaded_file: bytes | None = None
    reviewed: Reviewed | None = None
    """This is set while a task acts, so that whatever it changes is bound to its review."""

    @property
    def settings(self) -> Settings:
        settings: Settings = self.http.app.state.settings
        return settings

    @property
    def database(self) -> Database:
        database: Database = self.http.app.state.database
        return database

    @property
    def caller(self) -> Caller:
        assert self.signed_in, "only the pages for signing in have no caller"
        return self.signed_in

    @property
    def context(self) -> RequestContext:
        return RequestContext(self.database, self.caller)

    # The trial that the page is about.

    @cached_property
    def trial(self) -> Trial:
        return trials.get(self.context.trial(self.http.path_params["trial"]))

    def read_trial_again(self) -> None:
        self.trial = trials.get(self.context.trial(self.trial.id))

    @property
    def trial_if_read(self) -> Trial | None:
        """Give None if the page is about no trial, or was refused before its trial was read."""
        # `cached_property` keeps its value among the instance's own attributes.
        return vars(self).get("trial")

    @property
    def callers_sites(self) -> list[str]:
        """Give those of the trial's sites that the caller has access to."""
        return [site for site in self.trial.sites if self.caller.covers_site(site)]

    @property
    def trial_context(self) -> TrialContext:
        """Give a context that shows nothing unblinded, whatever the caller may see.

        So merely opening a page puts no read on the audit trail.
        """
        return self.trial_context_showing(NOTHING)

    def trial_context_showing(self, extra: Visibility, *, outcomes: bool = True) -> TrialContext:
        """Give a context that also shows this unblinded data, if the caller may see it."""
        wanted = extra
        if not self.trial.blinded:
            wanted |= Visibility.ARMS
        if outcomes:
            wanted |= Visibility.OUTCOMES
        caller = self.caller.without(~wanted)
        return TrialContext(self.database, caller, self.trial.id, reviewed=self.reviewed)

    # Addresses.

    def query(self, name: str) -> str:
        """Give a parameter of the address's query, or a blank if it is not there."""
        return self.http.query_params.get(name, "").strip()

    @property
    def paging(self) -> Paging:
        return Paging.checked({"limit": _ROWS_PER_PAGE, "cursor": self.query("cursor") or None})

    def console_url(self, path: str = "", **query: str) -> str:
        """Give the address of a path under the console's root."""
        url = f"{self.settings.path_prefix}{ROOT}/{path}".removesuffix("/")
        return _with_query(url, query)

    def trial_url(self, path: str = "", **query: str) -> str:
        """Give the address of one of this trial's pages."""
        return self.console_url(f"trials/{self.trial.id}/{path}", **query)

    def this_url(self, **changes: str) -> str:
        """Give this page's address, with changes to its query. A blank removes a parameter."""
        pattern = self.http.scope["route"].path_format.removeprefix(ROOT).removeprefix("/")
        quoted = {name: quote(value, safe="") for name, value in self.http.path_params.items()}
        url = self.console_url(pattern.format(**quoted))
        return _with_query(url, {**self.http.query_params, **changes})

    # Days and times, as the reader has them.

    @cached_property
    def zone(self) -> tzinfo:
        """Give the browser's time zone, which console.js puts in a cookie."""
        try:
            return ZoneInfo(self.http.cookies.get(_ZONE_COOKIE, "UTC"))
        except (LookupError, ValueError, OSError):
            return UTC

    def calendar_day(self, when: datetime | date) -> date:
        """Give a calendar day as it is, and a time as the day that it was in the reader's zone."""
        return self._local_time(when).date() if isinstance(when, datetime) else when

    def format_day(self, when: datetime | date) -> str:
        day = self.calendar_day(when)
        return f"{day.day} {day:%b %Y}"

    def format_time(self, moment: datetime) -> str:
        local = self._local_time(moment)
        zone_name = local.tzname() or ""
        # Some zones are known only by their offset, such as +03.
        if not zone_name.isalpha():
            zone_name = f"UTC{zone_name}"
        return f"{local.day} {local:%b %Y, %H:%M} {zone_name}"

    def _local_time(self, moment: datetime) -> datetime:
        try:
            return moment.astimezone(self.zone)
        except OverflowError:
            return moment.astimezone(UTC)


def _with_query(url: str, query: Mapping[str, str]) -> str:
    filled_in = {name: value for name, value in query.items() if value}
    return f"{url}?{urlencode(filled_in)}".removesuffix("?")
