"""How `gateway` and `serve` listen for HTTP: the address, the token, and the limits on bodies and connections.

A refusal is a JSON object whose `detail` gives the cause, as FastAPI's own are.
"""

import asyncio
import base64
import hmac
import ipaddress
import re
import socket
from dataclasses import dataclass, field
from urllib.parse import urlsplit

import uvicorn
from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..errors import InputError, RfinferError

LOOPBACK = "127.0.0.1"

_TOKEN = re.compile(r"[A-Za-z0-9._~+/=-]{16,512}")
_IDLE_S = 75
_SHUTDOWN_S = 3


@dataclass(frozen=True)
class Address:
    """Where to listen. Port 0 takes a free one. A token that is given is asked for on loopback too."""

    host: str = LOOPBACK
    port: int = 0
    token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.token is None and not is_loopback(self.host):
            raise InputError(
                f"other machines can reach {self.host or 'this address'}, so it needs a token: "
                "give --token-file FILE or set RFINFER_TOKEN"
            )
        if self.token is not None and not _TOKEN.fullmatch(self.token):
            raise InputError("a token is 16 to 512 letters, digits and ._~+/=-; `openssl rand -hex 16` makes one")


@dataclass(frozen=True)
class Limits:
    body_bytes: int = 1 << 16
    body_s: float = 30
    """How long a body may take to arrive."""
    connections: int = 256
    """Those with a request under way, such as an open stream."""


class Listener:
    """Holds the port from the start, so that a taken one is an error before anything else has begun."""

    def __init__(self, address: Address, limits: Limits) -> None:
        self._address, self._limits = address, limits
        self._server: uvicorn.Server | None = None
        self._stopped = False
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        try:
            self._socket = socket.create_server((address.host, address.port), family=family)
        except OSError as error:
            cause = (error.strerror or str(error)).partition(" (while")[0]
            raise RfinferError(
                f"cannot listen on {address.host}, port {address.port}: {cause}. Give another --port or --host"
            ) from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.port: int = self._socket.getsockname()[1]
        self.url = f"http://{f'[{address.host}]' if ':' in address.host else address.host}:{self.port}"

    async def serve(self, app: ASGIApp) -> None:
        """Answer until `stop`. In the main thread, SIGINT and SIGTERM stop it too, and are raised again after that."""
        config = uvicorn.Config(
            _Guard(app, self._address.token, self._limits, f"rfinfer-token-{self.port}"),
            log_config=None,
            log_level="error",
            access_log=False,
            server_header=False,
            proxy_headers=False,
            ws="none",
            timeout_keep_alive=_IDLE_S,
            timeout_graceful_shutdown=_SHUTDOWN_S,
        )
        self._server = uvicorn.Server(config)
        self._server.should_exit = self._stopped
        await self._server.serve([self._socket])

    @property
    def stopping(self) -> bool:
        """An endless response should end once this is true."""
        return self._server is not None and self._server.should_exit

    def stop(self) -> None:
        """May be called from any thread, and before `serve`."""
        self._stopped = True
        if self._server is not None:
            self._server.should_exit = True

    def close(self) -> None:
        self._socket.close()


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class _Refusal(Exception):
    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None) -> None:
        self.response = JSONResponse({"detail": detail}, status, headers)


class _Guard:
    """Lets a request through to the application once it is allowed, within the limits, and whole."""

    def __init__(self, app: ASGIApp, token: str | None, limits: Limits, cookie: str) -> None:
        self._app, self._token, self._limits, self._cookie = app, token, limits, cookie
        self._open = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request = Request(scope)
        self._open += 1
        try:
            if self._open > self._limits.connections:
                limit = f"the limit of {self._limits.connections} connections at once is reached; try again"
                raise _Refusal(503, limit, {"Retry-After": "1"})
            self._admit(request)
            body = await self._body(request, receive)
            if body is not None:
                await self._app(scope, _replaying(body, receive), self._remembering(request, send))
        except _Refusal as refusal:
            await refusal.response(scope, receive, send)
        finally:
            self._open -= 1
        return None

    def _admit(self, request: Request) -> None:
        # Any page in a browser on this machine can send requests here, also under a name of its own for 127.0.0.1.
        host, origin = request.headers.get("host", LOOPBACK), request.headers.get("origin")
        if request.method not in ("GET", "HEAD") and origin is not None and origin.partition("://")[2] != host:
            raise _Refusal(403, "a page from another address may not send data here")
        if self._token is None:
            if not is_loopback(_host_name(host)):
                raise _Refusal(403, "without a token, this server answers only as localhost or a loopback address")
        elif not any(map(self._is_token, self._offered(request))):
            ways = "`Authorization: Bearer TOKEN`, as the password of Basic authentication, or as ?token=TOKEN"
            raise _Refusal(401, f"the token is missing or wrong; send it as {ways}", {"WWW-Authenticate": "Basic"})

    def _offered(self, request: Request) -> list[str]:
        scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "basic":
            try:
                credentials = base64.b64decode(credentials).decode().partition(":")[2]
            except ValueError:
                credentials = ""
        return [credentials.strip(), _in_query(request), request.cookies.get(self._cookie, "")]

    def _is_token(self, offered: str) -> bool:
        return self._token is not None and hmac.compare_digest(offered.encode(errors="replace"), self._token.encode())

    def _remembering(self, request: Request, send: Send) -> Send:
        """A page that was opened with the token in its address gets a cookie for its further requests."""
        if request.method != "GET" or not self._is_token(_in_query(request)):
            return send

        async def with_cookie(message: Message) -> None:
            if message["type"] == "http.response.start":
                cookie = f"{self._cookie}={self._token}; Path=/; HttpOnly; SameSite=Strict"
                MutableHeaders(scope=message).append("Set-Cookie", cookie)
            await send(message)

        return with_cookie

    async def _body(self, request: Request, receive: Receive) -> bytes | None:
        """None if the client has gone."""
        limits, parts, size = self._limits, [], 0
        announced = int(request.headers.get("content-length", 0))
        try:
            async with asyncio.timeout(limits.body_s):
                while max(size, announced) <= limits.body_bytes:
                    message = await receive()
                    if message["type"] != "http.request":
                        return None
                    parts.append(message.get("body", b""))
                    size += len(parts[-1])
                    if not message.get("more_body") and size <= limits.body_bytes:
                        return b"".join(parts)
        except TimeoutError:
            raise _Refusal(408, f"the body took more than {limits.body_s:g} s", {"Connection": "close"}) from None
        raise _Refusal(413, f"the body is larger than the limit of {limits.body_bytes:,} bytes; send smaller batches")


def _replaying(body: bytes, receive: Receive) -> Receive:
    waiting: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay


def _in_query(request: Request) -> str:
    # A token has no spaces, so one is a plus sign that was pasted into the address as it is.
    return request.query_params.get("token", "").replace(" ", "+")


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""
