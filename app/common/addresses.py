"""Which addresses Lagwise may call, and send a secret to."""

import re
from ipaddress import ip_address
from urllib.parse import urlsplit

_HOST_AND_PORT = r"(?P<host>[\w.-]+|\[[0-9a-f:.]+\])(?::(?P<port>\d{1,5}))?"
# This is so narrow that every parser finds the same host in it. It has no room for a password.
_PLAIN_URL = re.compile(
    rf"(?P<scheme>https?)://{_HOST_AND_PORT}(?:[/?][!-~]*)?", re.ASCII | re.IGNORECASE
)
_DEFAULT_PORTS = {"http": 80, "https": 443}
_HIGHEST_PORT = 65535


def host_of(url: str) -> str:
    """Give the host in a URL, or "" if none can be read."""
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
    """Say whether what is sent to this URL is protected, by TLS or by never leaving the machine."""
    host = host_of(url)
    if not host:
        return False
    if is_loopback(host):
        return url.startswith(("https://", "http://"))
    return url.startswith("https://")


def parse_outbound_hosts(setting: str) -> set[tuple[str, int | None]]:
    """Read LAGWISE_OUTBOUND_HOSTS as hosts with their ports. A port of None allows any."""
    hosts = set()
    for part in setting.lower().split(","):
        entry = part.strip()
        if not entry:
            continue
        is_bare_ipv6 = entry.count(":") > 1 and "[" not in entry
        if is_bare_ipv6:
            entry = f"[{entry}]"
        match = re.fullmatch(_HOST_AND_PORT, entry, re.ASCII)
        if match is None:
            raise ValueError("give hosts alone, with commas between: tms.example,edc.example:8443")
        port = int(match["port"]) if match["port"] else None
        hosts.add((match["host"].strip("[]"), port))
    return hosts


def why_not_callable(url: str, outbound_hosts: str) -> str | None:
    """Say why Lagwise may not call this URL, or give None if it may."""
    match = _PLAIN_URL.fullmatch(url)
    if match is None or int(match["port"] or 0) > _HIGHEST_PORT:
        return "Give a plain address such as https://tms.example/path, with no password or space."
    host = host_of(url)
    port = int(match["port"] or _DEFAULT_PORTS[match["scheme"].lower()])
    allowed = parse_outbound_hosts(outbound_hosts)
    if (host, port) not in allowed and (host, None) not in allowed:
        target = f"{match['host']}:{port}"
        return f"{target} may not be called. Ask the operator to add it to LAGWISE_OUTBOUND_HOSTS."
    if not is_protected(url):
        return "Give an address that starts with https://. Plain HTTP is for loopback alone."
    return None
