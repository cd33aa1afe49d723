"""Which addresses Lagwise may call, and send a secret to."""

import re
from ipaddress import ip_address
from urllib.parse import urlsplit

_HOST = r"(?P<host>[\w.-]+|\[[0-9a-f:.]+\])(?::(?P<port>\d{1,5}))?"
# So narrow that every parser finds the same host in it. It has no room for a password.
_URL = re.compile(rf"(?P<scheme>https?)://{_HOST}(?:[/?][!-~]*)?", re.ASCII | re.IGNORECASE)
_PORTS = {"http": 80, "https": 443}


def host_of(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def is_protected(url: str) -> bool:
    """By TLS, or by never leaving the machine."""
    host = host_of(url)
    return bool(host) and url.startswith(
        ("https://", "http://") if is_loopback(host) else "https://"
    )


def listed_hosts(setting: str) -> set[tuple[str, int | None]]:
    """Each with its port, or None for any."""
    hosts = set()
    for entry in filter(None, map(str.strip, setting.lower().split(","))):
        is_bare_ipv6 = entry.count(":") > 1 and "[" not in entry
        if not (fit := re.fullmatch(_HOST, f"[{entry}]" if is_bare_ipv6 else entry, re.ASCII)):
            raise ValueError("give hosts alone, with commas between: tms.example,edc.example:8443")
        hosts.add((fit["host"].strip("[]"), int(fit["port"]) if fit["port"] else None))
    return hosts


def why_not_callable(url: str, outbound_hosts: str) -> str | None:
    if not (fit := _URL.fullmatch(url)) or int(fit["port"] or 0) > 65535:
        return "Give a plain address such as https://tms.example/path, with no password or space."
    host, port = host_of(url), int(fit["port"] or _PORTS[fit["scheme"].lower()])
    if listed_hosts(outbound_hosts).isdisjoint([(host, port), (host, None)]):
        place = f"{fit['host']}:{port}"
        return f"{place} may not be called. Ask the operator to add it to LAGWISE_OUTBOUND_HOSTS."
    if not is_protected(url):
        return "Give an address that starts with https://. Plain HTTP is for loopback alone."
    return None
