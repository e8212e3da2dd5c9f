"""What the routes share: a connection, the runtime, and the types of common parameters."""

from collections.abc import AsyncIterator
from datetime import date, datetime
from typing import Annotated

from fastapi import Depends, Path, Query, Request
from pydantic import StringConstraints

from events.store import Connection
from events.values import parse_instant
from service import clock
from service.errors import Refused
from service.operations.paging import LARGEST_PAGE
from service.runtime import Runtime
from service.settings import Settings

_CONNECTION_SECONDS = 10
_NO_NUL = r"^[^\x00]*$"


def runtime_of(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


def _settings(request: Request) -> Settings:
    return runtime_of(request).settings


async def _connection(request: Request) -> AsyncIterator[Connection]:
    # Requests never take the connections that billing in this process needs.
    async with (
        request.app.state.connections,
        runtime_of(request).pool.acquire(timeout=_CONNECTION_SECONDS) as connection,
    ):
        yield connection


def _as_of(
    as_of: Annotated[str | None, Query(description="The state as it was known at this time")] = None,
) -> datetime | None:
    try:
        # An unescaped + in a query string arrives as a space.
        return parse_instant(as_of[:16] + as_of[16:].replace(" ", "+")) if as_of else None
    except ValueError as error:
        raise Refused(f"as_of: {error}") from None


def today() -> date:
    return clock.today()


Service = Annotated[Runtime, Depends(runtime_of)]
OwnSettings = Annotated[Settings | None, Depends(_settings)]
Database = Annotated[Connection, Depends(_connection)]
AsOf = Annotated[datetime | None, Depends(_as_of)]
Limit = Annotated[int, Query(ge=1, le=LARGEST_PAGE)]
After = Annotated[str | None, Query(max_length=4_000, description="The `next` of the page before")]
Position = Annotated[int, Path(ge=0, lt=2**62)]
Words = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=500, pattern=_NO_NUL)]
