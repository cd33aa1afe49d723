"""Which calls go through a proxy, as HTTPS_PROXY and NO_PROXY say.

httpx can read these itself, but it fails on an IPv6 address in brackets and knows no networks.
"""

import re
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import NamedTuple
from urllib.request import getproxies

from app.common.addresses import is_loopback

_HOST_AND_PORT = re.compile(r"(?P<host>\*?[\w.-]+|\[[0-9a-f:.]+\](?:/\d+)?)(?::(?P<port>\d+))?")


class _Exemption(NamedTuple):
    """One entry of NO_PROXY."""

    hosts: str | IPv4Network | IPv6Network
    """This is a network, a domain, a domain's ending such as ".example", or "*" for all."""
    port: int | None
    """None stands for any port."""

    def covers(self, host: str, port: int) -> bool:
        if self.port not in (None, port):
            return False
        if not isinstance(self.hosts, str):
            try:
                return ip_address(host) in self.hosts
            except ValueError:
                return False
        if self.hosts == "*":
            return True
        if self.hosts.startswith("."):
            return host.endswith(self.hosts)
        return host == self.hosts or host.endswith(f".{self.hosts}")


def configured_proxy() -> str | None:
    """Give the proxy for HTTPS. Plain HTTP goes only to loopback, which needs none."""
    proxies = getproxies()
    proxy = proxies.get("https") or proxies.get("all")
    if proxy and "://" not in proxy:
        return f"http://{proxy}"
    return proxy


def proxy_for(host: str, port: int) -> str | None:
    """Give the proxy through which to call this host, or None to call it directly."""
    if is_loopback(host):
        return None
    for entry in _no_proxy_entries():
        exemption = _read_exemption(entry)
        if exemption and exemption.covers(host, port):
            return None
    return configured_proxy()


def unreadable_exemptions() -> list[str]:
    """List the entries of NO_PROXY that mean nothing, and so are passed over."""
    return [entry for entry in _no_proxy_entries() if _read_exemption(entry) is None]


def _no_proxy_entries() -> list[str]:
    return getproxies().get("no", "").lower().replace(",", " ").split()


def _read_exemption(entry: str) -> _Exemption | None:
    entry = entry.rpartition("://")[2].removesuffix("/")
    if entry == "*":
        return _Exemption(hosts=entry, port=None)
    if network := _read_network(entry):
        return _Exemption(hosts=network, port=None)
    match = _HOST_AND_PORT.fullmatch(entry)
    if match is None:
        return None
    port = int(match["port"]) if match["port"] else None
    if network := _read_network(match["host"]):
        return _Exemption(hosts=network, port=port)
    return _Exemption(hosts=match["host"].removeprefix("*"), port=port)


def _read_network(text: str) -> IPv4Network | IPv6Network | None:
    """Read a network, or one address as a network of one."""
    # Without its brackets, [fd00::7]:443 would pass for another address.
    if "]:" in text:
        return None
    try:
        return ip_network(text.replace("[", "").replace("]", ""), strict=False)
    except ValueError:
        return None
