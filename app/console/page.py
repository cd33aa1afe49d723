"""The base class of every page, and the links and redirects that pages share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from starlette.responses import RedirectResponse, Response

from app.common.errors import Forbidden
from app.common.permissions import Permission
from app.console.blocks import Action, Actions, Block, Screen, Style
from app.console.page_request import PageRequest
from app.features.trials.schemas import Trial

Reply = Screen | Response
TRIAL_PATH = "trials/{trial}/"
STALE_FORM = (
    "This form is from an earlier sign-in, so nothing was done. Check it, and send it again."
)


class ConsolePage(ABC):
    """A page of the console. Each request gets a new instance."""

    path: ClassVar[str]
    title: ClassVar[str]
    permission: ClassVar[Permission | None]
    """If this is None, anyone who is signed in may open the page."""
    hint: ClassVar[str] = ""
    """A menu shows this under the page's title."""
    style: ClassVar[Style] = "plain"
    is_public: ClassVar[bool] = False
    """A public page can be opened without signing in."""
    takes_uploads: ClassVar[bool] = False
    loads_whole_trial: ClassVar[bool] = False
    """Sending the page's form holds all of a trial in memory, so such requests take turns."""

    def __init__(self, request: PageRequest) -> None:
        self.request = request

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        """Say whether menus list the page. The services still decide what can be done."""
        return True

    @classmethod
    def links(cls, request: PageRequest, **query: str) -> list[Action]:
        """Give one link to the page, or none if the caller may not open it or it is not offered."""
        if cls.permission and not request.caller.may(cls.permission):
            return []
        if cls.path.startswith(TRIAL_PATH):
            if not cls.is_offered(request.trial):
                return []
            url = request.trial_url(cls.path.removeprefix(TRIAL_PATH), **query)
        else:
            url = request.console_url(cls.path, **query)
        return [Action(cls.title, url, cls.hint, cls.style)]

    @abstractmethod
    def show(self) -> Reply:
        """Answer a GET request."""

    def act(self) -> Reply:
        """Answer the page's form when it is sent."""
        return redirect(self.request.this_url())

    def save_for_later(self) -> None:
        """Keep a form that was sent from a session that has just ended. Most pages do not."""
        return

    def refuse_stale_form(self) -> Reply:
        """Answer a form that was sent without this session's CSRF token."""
        raise Forbidden(STALE_FORM)

    def screen(self, blocks: Iterable[Block]) -> Screen:
        return Screen(self.title, list(blocks))

    def next_page_button(self, cursor: str | None, label: str = "Next page") -> list[Block]:
        """Give the button for the next page of a list. The last page has none."""
        if not cursor:
            return []
        return [Actions([Action(label, self.request.this_url(cursor=cursor))])]


def redirect(url: str) -> Response:
    return RedirectResponse(url, status_code=303)


def links_to(request: PageRequest, pages: Iterable[type[ConsolePage]]) -> list[Action]:
    """Give a link to each of these pages that is offered to the caller."""
    links = []
    for page in pages:
        links += page.links(request)
    return links


def back_to_start(request: PageRequest) -> Action:
    return Action("Back to the start", request.console_url(), style="main")


def back_to_trial(request: PageRequest) -> Action:
    return Action("Back to the trial", request.trial_url(), style="main")


def back_to_trial_or_start(request: PageRequest) -> Action:
    return back_to_trial(request) if request.trial_if_read else back_to_start(request)
