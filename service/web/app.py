"""The FastAPI application: its routes, its limits, and errors as plain messages."""

import asyncio
from pathlib import Path

import asyncpg
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from events.store import StoreError
from service import database
from service.errors import NotFound, Refused, Unreachable
from service.runtime import Runtime
from service.web import (
    api_actions,
    api_books,
    api_clerk,
    api_queries,
    console,
    console_actions,
    console_files,
    console_forms,
    console_month,
    console_queues,
    console_tariffs,
    probes,
)
from service.web.access import BODY_BYTES
from service.web.pages import error_page

_CONNECTIONS = 4
_HEADERS = [
    # The console has no script at all, so no sender's text can ever run as one.
    (b"content-security-policy", b"default-src 'none'; style-src 'self'; img-src 'self' data:; form-action 'self'; "
     b"frame-ancestors 'none'; base-uri 'none'"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
]  # fmt: skip


class _Bounds:
    """Caps the body, whether or not it states its length, and adds the security headers."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        stated = dict(scope.get("headers", ())).get(b"content-length", b"0")
        too_large = HTTPException(
            413, f"the body is larger than {BODY_BYTES} bytes; use `gasbill ingest` for such files"
        )
        size = 0

        async def counted() -> Message:
            nonlocal size
            message = await receive()
            if (size := size + len(message.get("body", b""))) > BODY_BYTES:
                raise too_large
            return message

        async def secured(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        if stated.isdigit() and int(stated) > BODY_BYTES:
            await JSONResponse({"detail": too_large.detail}, 413)(scope, receive, secured)
        else:
            await self.app(scope, counted, secured)


def _failure(request: Request, error: Exception) -> Response:
    headers = None
    if isinstance(error, HTTPException):
        code, message, headers = error.status_code, error.detail, error.headers
    elif isinstance(error, RequestValidationError):
        faults = (f"{'.'.join(map(str, fault['loc'][1:])) or 'body'}: {fault['msg']}" for fault in error.errors()[:5])
        code, message = 422, "; ".join(faults)
    elif isinstance(error, Refused | StoreError):
        code, message = 404 if isinstance(error, NotFound) else 400, str(error)
    elif isinstance(error, asyncpg.DataError):
        code, message = 400, "a value in the request cannot be stored or looked up"
    elif isinstance(error, asyncpg.UndefinedTableError):
        code, message = 503, "a table is missing; if it is a read model, `gasbill rebuild` creates it again"
    elif isinstance(error, asyncpg.CannotConnectNowError):
        code, message = 503, error.args[0]
    else:
        code, message = 503, str(error) if isinstance(error, Unreachable) else "the database does not answer; try again"
    message = message.encode(errors="replace").decode()
    if request.url.path.startswith(("/api/", "/metrics")):
        return JSONResponse({"detail": message}, code, headers)
    return error_page(request, code, message)


def create_app(runtime: Runtime, uses_kafka: bool = False) -> FastAPI:
    # FastAPI's own documentation pages load scripts from a CDN; /openapi.json has the same content.
    app = FastAPI(
        title="gasbill",
        version="1",
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.runtime, app.state.uses_kafka = runtime, uses_kafka
    app.state.connections = asyncio.Semaphore(_CONNECTIONS)
    for module in (probes, api_queries, api_books, api_actions):
        app.include_router(module.router)
    for router in (api_clerk.queries, api_clerk.actions):
        app.include_router(router)
    for module in (
        console,
        console_actions,
        console_forms,
        console_queues,
        console_files,
        console_tariffs,
        console_month,
    ):
        app.include_router(module.router)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    failures = HTTPException, RequestValidationError, Refused, Unreachable, StoreError
    for kind in (*failures, asyncpg.DataError, asyncpg.UndefinedTableError, *database.OUTAGES):
        app.add_exception_handler(kind, _failure)
    app.add_middleware(_Bounds)
    return app
