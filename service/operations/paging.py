"""Keyset paging. A cursor is opaque to its user, and holds the last row's key."""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Callable, Sequence
from typing import Any

import orjson
from pydantic import BaseModel

from events.envelope import Json
from service.errors import Refused

LARGEST_PAGE = 1_000


class Page(BaseModel):
    """Give `next` as `after` to go on; it is null on the last page."""

    items: list[Json]
    next: str | None = None


def checked_limit(limit: int) -> int:
    if not 1 <= limit <= LARGEST_PAGE:
        raise Refused(f"the page size must be 1 to {LARGEST_PAGE}")
    return limit


def cursor_of(*key: str | int) -> str:
    return urlsafe_b64encode(orjson.dumps(key)).decode().rstrip("=")


def key_of(cursor: str | None, *first: str | int) -> list[Any]:
    """`first` is the key before all others; it also gives the types."""
    if not cursor:
        return list(first)
    try:
        key = orjson.loads(urlsafe_b64decode(cursor + "=" * (-len(cursor) % 4)))
    except ValueError:
        key = None
    if type(key) is not list or list(map(type, key)) != list(map(type, first)) or not all(map(_is_storable, key)):
        raise Refused("that is not a cursor of this list; use the `next` of an earlier page")
    return key


def _is_storable(part: str | int) -> bool:
    return "\0" not in part if isinstance(part, str) else 0 <= part < 2**63


def page_of(items: Sequence[Json], limit: int, key: Callable[[Json], Sequence[str | int]]) -> Page:
    return Page(items=list(items), next=cursor_of(*key(items[-1])) if len(items) >= limit else None)
