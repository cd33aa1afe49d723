"""The console's cookies, and the token that ties a form to one."""

import hmac

from starlette.responses import Response

from app.common.addresses import is_loopback
from app.console.page_request import PageRequest

SESSION, VISITOR, ATTEMPT = "lagwise_session", "lagwise_visitor", "lagwise_attempt"


def form_token(secret: str) -> str:
    return hmac.digest(secret.encode(), b"form", "sha256").hex()


def is_on_this_machine(visit: PageRequest) -> bool:
    """The one case in which a cookie may go without TLS."""
    url, public = visit.request.url, visit.settings.public_url or ""
    proxied = "x-forwarded-for" in visit.request.headers or public.startswith("https:")
    return url.scheme == "http" and is_loopback(url.hostname or "") and not proxied


def set_cookie(
    visit: PageRequest, reply: Response, name: str, value: str, seconds: int | None = None
) -> None:
    """With no `seconds` it goes when the browser is closed, and with 0 at once."""
    secure = not is_on_this_machine(visit)
    reply.set_cookie(
        name, value, seconds, path=visit.top(), secure=secure, httponly=True, samesite="lax"
    )
