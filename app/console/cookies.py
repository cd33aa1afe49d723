"""The console's cookies, and the CSRF token that ties a form to one of them."""

import hmac

from starlette.responses import Response

from app.common.addresses import is_loopback
from app.console.page_request import PageRequest

SESSION = "lagwise_session"
# Before there is a session, the sign-in form's CSRF token is made from this one.
VISITOR = "lagwise_visitor"
# This one lasts while someone is away, signing in at their institution's provider.
OIDC_LOGIN = "lagwise_attempt"


def csrf_token(cookie_secret: str) -> str:
    return hmac.digest(cookie_secret.encode(), b"form", "sha256").hex()


def set_cookie(
    request: PageRequest, response: Response, name: str, value: str, *, seconds: int | None = None
) -> None:
    """Set a cookie for the console alone. With no `seconds`, it goes when the browser is closed."""
    response.set_cookie(
        name,
        value,
        max_age=seconds,
        path=request.console_url(),
        secure=not _is_from_this_machine(request),
        httponly=True,
        samesite="lax",
    )


def clear_cookie(request: PageRequest, response: Response, name: str) -> None:
    set_cookie(request, response, name, "", seconds=0)


def _is_from_this_machine(request: PageRequest) -> bool:
    """Say whether the request is plain HTTP on loopback. Only then may a cookie go without TLS."""
    url = request.http.url
    public_url = request.settings.public_url or ""
    is_proxied = "x-forwarded-for" in request.http.headers or public_url.startswith("https:")
    return url.scheme == "http" and is_loopback(url.hostname or "") and not is_proxied
