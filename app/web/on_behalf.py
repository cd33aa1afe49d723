"""The header `On-Behalf-Of`, in which a system names the person for whom its key acts."""

from dataclasses import replace
from urllib.parse import unquote_to_bytes

from fastapi import Request

from app.common.caller import Caller
from app.common.errors import InvalidInput, Mistake
from app.common.limits import MAX_NAME_LENGTH
from app.common.requests.model import Input
from app.common.requests.text import Name

_HEADER = "On-Behalf-Of"
# This is how RFC 8187 marks text that is percent-encoded. Without it, a `%` stands for itself.
_PERCENT_ENCODED = b"utf-8''"

ON_BEHALF_PARAMETER = {
    "name": _HEADER,
    "in": "header",
    "required": False,
    "description": "The person for whom your system acts, in up to "
    f"{MAX_NAME_LENGTH} characters. The audit trail names them beside your key, as your key's own "
    "claim. Send UTF-8, or percent-encode it like this: `UTF-8''Zo%C3%AB`.",
    "schema": {"type": "string"},
}


class _Claim(Input):
    person: Name


def with_named_person(caller: Caller, request: Request) -> Caller:
    """Give the caller as acting for the person whom the request names, if it names one."""
    # Starlette reads a header as Latin-1, so this gives back the bytes that were sent.
    sent = [text.encode("latin-1") for text in request.headers.getlist(_HEADER)]
    if not sent:
        return caller
    if len(sent) > 1:
        raise _refusal("This header is given twice; name one person.")
    text = _decoded(sent[0])
    try:
        claim = _Claim.checked({"person": text})
    except InvalidInput as error:
        raise _refusal(error.mistakes[0].detail) from error
    return replace(caller, on_behalf_of=claim.person)


def _decoded(sent: bytes) -> str:
    is_percent_encoded = sent.lower().startswith(_PERCENT_ENCODED)
    if is_percent_encoded:
        sent = unquote_to_bytes(sent[len(_PERCENT_ENCODED) :])
    try:
        return sent.decode()
    except UnicodeDecodeError as error:
        if is_percent_encoded:
            raise _refusal("This is not UTF-8. Percent-encode the name's UTF-8 bytes.") from error
        # Browsers, and so Swagger UI, send a header in HTTP's older encoding.
        return sent.decode("latin-1")


def _refusal(detail: str) -> InvalidInput:
    return InvalidInput([Mistake((_HEADER,), detail)])
