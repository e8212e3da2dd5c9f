"""Runs the HTTP application inside the service's event loop."""

import asyncio
import logging
import socket
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import uvicorn

from service.errors import Refused
from service.runtime import Runtime
from service.settings import Settings, is_loopback
from service.web.app import create_app

log = logging.getLogger(__name__)


def listening_socket(settings: Settings) -> socket.socket:
    host, port = settings.http_address
    if not is_loopback(host) and not settings.has_tokens:
        raise Refused(
            f"GASBILL_HTTP is {settings.http}, but with no token set gasbill listens on loopback only; "
            "set GASBILL_READ_TOKEN and GASBILL_OPERATOR_TOKEN"
        )
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        if "http" in settings.model_fields_set:
            raise Refused(f"cannot listen on GASBILL_HTTP {settings.http}: {error.strerror}") from None
        return socket.create_server((host, 0), family=family)  # another copy on this machine has the default port


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the service handles them, and stops every role


async def serve_http(runtime: Runtime, listener: socket.socket, roles: Collection[str]) -> None:
    app = create_app(runtime, uses_kafka=not {"intake", "relay"}.isdisjoint(roles))
    config = uvicorn.Config(
        app, log_config=None, access_log=False, lifespan="off", server_header=False, timeout_graceful_shutdown=3
    )
    server = _Server(config)
    log.info("listening", extra={"address": "{}:{}".format(*listener.getsockname())})
    serving = asyncio.create_task(server.serve([listener]))
    await asyncio.wait([serving, asyncio.create_task(runtime.stopping.wait())], return_when=asyncio.FIRST_COMPLETED)
    server.should_exit = True
    await serving
