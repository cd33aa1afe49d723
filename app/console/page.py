"""What every page declares."""

from abc import ABC, abstractmethod
from typing import ClassVar

from starlette.responses import RedirectResponse, Response

from app.common.errors import Forbidden
from app.common.permissions import Permission
from app.console.blocks import Action, Actions, Block, Screen, Style
from app.console.page_request import PageRequest
from app.features.trials.schemas import Trial

Reply = Screen | Response
OF_A_TRIAL = "trials/{trial}/"
STALE_FORM = (
    "This form is from an earlier sign-in, so nothing was done. Check it, and send it again."
)


class ConsolePage(ABC):
    path: ClassVar[str]
    title: ClassVar[str]
    permission: ClassVar[Permission | None]
    """None for anyone who is signed in."""
    hint: ClassVar[str] = ""
    """What a menu says under its title."""
    style: ClassVar[Style] = "plain"
    public: ClassVar[bool] = False
    uploads: ClassVar[bool] = False
    whole_trial: ClassVar[bool] = False
    """What it does when it is sent holds all of a trial in memory."""

    def __init__(self, visit: PageRequest) -> None:
        self.visit = visit

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        """Whether a menu lists it. The services still decide what can be done."""
        return True

    @classmethod
    def link(cls, visit: PageRequest, **query: str) -> list[Action]:
        """Empty unless it is this person's work, and there is any to do."""
        if cls.permission and not visit.caller.may(cls.permission):
            return []
        if not cls.path.startswith(OF_A_TRIAL):
            return [Action(cls.title, visit.top(cls.path, **query), cls.hint, cls.style)]
        address = visit.url(cls.path.removeprefix(OF_A_TRIAL), **query)
        if not cls.offered(visit.trial):
            return []
        return [Action(cls.title, address, cls.hint, cls.style)]

    @abstractmethod
    def show(self) -> Reply: ...

    def act(self) -> Reply:
        """When its form is sent."""
        return go_to(self.visit.here())

    def save_for_later(self) -> None:
        """When its form is sent from a session that has just ended."""
        return

    def refuse_stale(self) -> Reply:
        """When its form is sent without this session's token."""
        raise Forbidden(STALE_FORM)

    def screen(self, *blocks: Block) -> Screen:
        return Screen(self.title, blocks)

    def next_page(self, cursor: str | None, label: str = "Next page") -> list[Block]:
        return [Actions([Action(label, self.visit.here(cursor=cursor))])] if cursor else []


def go_to(address: str) -> Response:
    return RedirectResponse(address, 303)
