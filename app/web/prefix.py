"""Serving under a path, such as /lagwise, that the proxy passes on."""

from starlette.types import ASGIApp, Receive, Scope, Send


class PathPrefixMiddleware:
    """Middleware that takes each address with or without the prefix, as probes skip the proxy."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app = app
        self._prefix = prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            path = scope["path"]
            if path == self._prefix or path.startswith(f"{self._prefix}/"):
                path = path.removeprefix(self._prefix) or "/"
            scope.update(root_path=self._prefix, path=self._prefix + path)
        await self._app(scope, receive, send)
