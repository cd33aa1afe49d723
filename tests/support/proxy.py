"""A reverse proxy on loopback that serves one path, and nothing at the host's root."""

import http.client
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

from tests.support.loopback import serving


def forwarded(service_url, request, path, body):
    """Pass a request on to the service, and give its reply's status, headers and body."""
    with closing(http.client.HTTPConnection(urlsplit(service_url).netloc)) as service:
        service.request(request.command, path, body, dict(request.headers))
        reply = service.getresponse()
        return reply.status, reply.getheaders(), reply.read()


@contextmanager
def proxy(service_url, prefix, *, strips):
    """Gives the service's address through the proxy, with the prefix."""

    def forward(request, body):
        if not f"{request.path}/".startswith(f"{prefix}/"):
            return 421, [], b""
        path = request.path.removeprefix(prefix) or "/" if strips else request.path
        return forwarded(service_url, request, path, body)

    with serving(forward) as url:
        yield f"{url}{prefix}"
