"""Serving under a path, such as /lagwise, that the proxy passes on."""

from starlette.types import ASGIApp, Receive, Scope, Send


class UnderPrefix:
    """Takes each address with the prefix and without, since probes do not go through the proxy."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app, self._prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            path = scope["path"]
            if f"{path}/".startswith(f"{self._prefix}/"):
                path = path.removeprefix(self._prefix) or "/"
            scope.update(root_path=self._prefix, path=self._prefix + path)
        await self._app(scope, receive, send)
