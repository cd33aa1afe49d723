"""One request for a page: who asks, about which trial, and from which time zone."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from urllib.parse import quote, urlencode
from zoneinfo import ZoneInfo

from starlette.requests import Request

from app.common.paging import Paging
from app.common.policy import NOTHING, Caller, Visibility
from app.common.settings import Settings
from app.features.trials import service as trials
from app.features.trials.schemas import Trial
from app.storage.db.engine import Database
from app.storage.ledger.context import RequestContext, TrialContext

ROOT = "/console"
_ZONE_COOKIE = "lagwise_zone"
_ROWS_A_PAGE = 50


@dataclass
class Visit:
    request: Request
    signed_in: Caller | None = None
    csrf: str = ""
    posted: Mapping[str, str] = field(default_factory=dict)
    file: bytes | None = None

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
        return TrialContext(self.database, self.caller.without(~(usual | asked)), self.trial.id)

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

    def day(self, moment: datetime) -> str:
        return self.time(moment).partition(",")[0]

    def time(self, moment: datetime) -> str:
        try:
            local = moment.astimezone(self.zone)
        except OverflowError:
            local = moment.astimezone(UTC)
        name = local.tzname() or ""
        return f"{local.day} {local:%b %Y, %H:%M} {'UTC' * (not name.isalpha())}{name}"


def _with_query(address: str, query: Mapping[str, str]) -> str:
    return f"{address}?{urlencode({k: v for k, v in query.items() if v})}".removesuffix("?")
