"""The way in: one Lagwise service, with one key."""

import secrets
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

import httpx

from lagwise_client._connection import Connection
from lagwise_client._encoding import given
from lagwise_client._errors import ResultUnknown
from lagwise_client._replies import Json, TrialState, read_state
from lagwise_client._simulation import Simulation
from lagwise_client._trial import Trial


class Lagwise:
    """A Lagwise service at `url`. Threads may share one.

    A request that gets no sure answer is sent again up to `retries` times, if that is safe.
    `timeout` is the seconds that each attempt waits. `on_behalf_of` names the person for whom the
    key acts. Give an `http_client` of your own to set certificates or a proxy.
    """

    def __init__(
        self,
        url: str,
        key: str,
        *,
        on_behalf_of: str | None = None,
        timeout: float = 120,
        retries: int = 5,
        http_client: httpx.Client | None = None,
    ) -> None:
        self._owns_http_client = http_client is None
        self._connection = Connection(
            url=_checked_url(url),
            key=_checked_key(key),
            http=http_client or httpx.Client(),
            timeout=timeout,
            retries=retries,
        )
        if on_behalf_of is not None:
            self._connection = self._connection.on_behalf_of(on_behalf_of)

    def __repr__(self) -> str:
        return f"Lagwise({self._connection.url!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections. An `http_client` of your own is left open."""
        if self._owns_http_client:
            self._connection.http.close()

    def trial(self, id: str, *, practice: bool | None = None) -> Trial:
        """Give a handle on a trial. Nothing is sent yet.

        Set `practice` to True in a test system and to False in a real one. A trial of the other
        kind then refuses every change.
        """
        return Trial(self._connection, id, practice)

    def create_trial(self, id: str, design: Mapping[str, Any], **settings: Any) -> Trial:
        """Create a trial, with settings such as `sites`. Then read its `state().advice`."""
        created = self._connection.post("/v1/trials", {"id": id, "design": design, **settings})
        return self.trial(created["id"], practice=created["practice"])

    def trials(self) -> Iterator[TrialState]:
        return map(read_state, self.items("/v1/trials"))

    def analyze(
        self,
        design: Mapping[str, Any],
        records: Iterable[Mapping[str, Any]],
        *,
        stage: int | None = None,
        **options: Any,
    ) -> Json:
        """Give the final analysis of your own records, or the interim at the close of `stage`."""
        route = "final" if stage is None else "interim"
        body = {"design": design, "records": list(records), "stage": stage, **options}
        return self._connection.post(f"/v1/analyses/{route}", given(body))

    def simulate(self, plan: Mapping[str, Any], *, id: str | None = None) -> Simulation:
        """Start a simulation of a plan, which holds what `lagwise simulate` reads from a file."""
        # With an id, a retry cannot start a second simulation.
        id = id or plan.get("id") or secrets.token_hex(8)
        try:
            started = self._connection.post("/v1/simulations", {**plan, "id": id})
        except ResultUnknown as error:
            error.add_note(f"When you send it again, give id={id!r}, so that it runs only once.")
            raise
        return self.simulation(started["id"])

    def propose(
        self,
        plan: Mapping[str, Any],
        *,
        power: float,
        max_size: int | None = None,
        id: str | None = None,
    ) -> Simulation:
        """Start a search for the design that needs the fewest people for this power.

        The plan has one design and one scenario. The results have `proposals`, the best first.
        """
        # These are about the design as given, and would only add to the wait.
        asked = {**plan, "sample_size": None, "power_curve": None}
        wishes = given({"power": power, "max_size": max_size})
        asked["propose"] = {**(plan.get("propose") or {}), **wishes}
        return self.simulate(given(asked), id=id)

    def simulation(self, id: str) -> Simulation:
        """Give a handle on a simulation that was started earlier."""
        return Simulation(self._connection, id)

    def request(
        self,
        method: str,
        path: str,
        body: Mapping[str, Any] | None = None,
        *,
        query: Mapping[str, object] | None = None,
        file: tuple[str, bytes] | None = None,
        repeatable: bool = False,
    ) -> Any:
        """Call any route, such as `request("POST", "/v1/keys", {...})`, and give its JSON.

        A reply that is not JSON comes as bytes. `file` is the name and the content of an upload,
        and `body` then holds the form's other fields, as text. A change whose reply was lost is
        sent again only if you say that it is `repeatable`.
        """
        method = method.upper()
        return self._connection.send(
            method,
            path,
            body=None if file else body,
            form=body if file else None,
            query=query,
            file=file,
            repeatable=repeatable or method == "GET",
            gives="either",
        )

    def items(self, path: str, **query: object) -> Iterator[Json]:
        """Go through any list, such as `items("/v1/trials/knee/kits")`, page after page."""
        return self._connection.items(path, query)


def _checked_url(url: str) -> str:
    # The mistake is not quoted, since it may be the key in the wrong place.
    mistake = ValueError(
        "url must be the service's address, such as https://lagwise.example, with no password "
        "and no query."
    )
    try:
        parts = httpx.URL(url.strip())
    except httpx.InvalidURL:
        raise mistake from None
    is_web_address = parts.scheme in ("http", "https") and parts.host
    if not is_web_address or parts.userinfo or "?" in url or "#" in url:
        raise mistake
    address = url.strip().rstrip("/")
    if parts.path.rstrip("/").endswith("/v1"):
        raise ValueError(
            f"Leave /v1 off the url, since the client adds it. Give {address.removesuffix('/v1')}."
        )
    return address


def _checked_key(key: str) -> str:
    """Refuse here what httpx would refuse with the key in its message."""
    if not isinstance(key, str) or not key.strip():
        raise ValueError("The key is missing. Give the one that Lagwise made for you.")
    key = key.strip()
    if not (key.isascii() and key.isprintable()):
        raise ValueError("The key holds a character that no key has. Copy it again.")
    return key
