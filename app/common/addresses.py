"""Which addresses are safe to send a secret to."""

from ipaddress import ip_address
from urllib.parse import urlsplit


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
