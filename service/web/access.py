"""Who may read and who may act, and the defences against requests forged by other sites."""

import hmac
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import SecretStr
from starlette.datastructures import FormData

from service.settings import Settings, is_loopback

Role = Literal["reader", "operator"]
SESSION_COOKIE = "gasbill_session"
FORM_COOKIE = "gasbill_form"
BODY_BYTES = 10_000_000
_MOST_FIELDS = 5_000
_bearer = HTTPBearer(auto_error=False, description="GASBILL_READ_TOKEN to read, GASBILL_OPERATOR_TOKEN to act")


@dataclass(frozen=True)
class Visitor:
    """`name` is proved by an operator's own token."""

    role: Role
    form_token: str
    name: str | None = None


def _tokens(settings: Settings) -> list[tuple[str, Role, str | None]]:
    shared: list[tuple[SecretStr | None, Role]] = [
        (settings.read_token, "reader"),
        (settings.operator_token, "operator"),
    ]
    found: list[tuple[str, Role, str | None]] = [(one.get_secret_value(), role, None) for one, role in shared if one]
    return [*found, *((token, "operator", name) for name, token in settings.operator_tokens())]


def _same(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode(errors="replace"))


def _session(token: str) -> str:
    """The cookie opens the console only; the token itself never sits in the browser."""
    return hmac.new(token.encode(errors="replace"), b"console session", "sha256").hexdigest()


def session_for(settings: Settings, token: str) -> str | None:
    return next((_session(known) for known, _, _ in _tokens(settings) if _same(token, known)), None)


def _settings(request: Request) -> Settings:
    settings: Settings = request.app.state.runtime.settings
    return settings


def _open_to_loopback(request: Request) -> bool:
    if _settings(request).has_tokens:
        return False
    # Otherwise a page elsewhere could point its own name at 127.0.0.1 and read everything.
    if not is_loopback(request.url.hostname or ""):
        raise HTTPException(403, "with no token set, gasbill answers only to localhost or a loopback address")
    return True


def refuse_cross_site(request: Request) -> None:
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    foreign = origin is not None and urlsplit(origin).netloc != request.headers.get("host")
    if site not in ("same-origin", "none") if site else foreign:
        raise HTTPException(403, "a request from another site is refused")


def api_role(request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> Role:
    if _open_to_loopback(request):
        return "operator"
    for token, role, name in _tokens(_settings(request)):
        if given and _same(given.credentials, token):
            request.state.operator = name
            return role
    raise HTTPException(401, "send a valid token as Authorization: Bearer", {"WWW-Authenticate": "Bearer"})


def api_operator(request: Request, role: Annotated[Role, Depends(api_role)]) -> None:
    refuse_cross_site(request)
    if role != "operator":
        raise HTTPException(403, "this needs the operator token")


def form_token(request: Request) -> str:
    """Each form repeats the value of a cookie that other sites can neither read nor send."""
    if not hasattr(request.state, "form_token"):
        request.state.form_token = request.cookies.get(FORM_COOKIE) or secrets.token_urlsafe(24)
    return str(request.state.form_token)


def visitor(request: Request) -> Visitor:
    if _open_to_loopback(request):
        return Visitor("operator", form_token(request))
    bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
    for token, role, name in _tokens(_settings(request)):
        if _same(request.cookies.get(SESSION_COOKIE, ""), _session(token)) or _same(bearer, token):
            request.state.operator = name
            return Visitor(role, form_token(request), name)
    raise HTTPException(401, "sign in")


def signer(request: Request) -> Callable[[str], str]:
    """From the name that was given to the one for the log. A shared token cannot sign for an operator who has one."""

    def signed(given: str) -> str:
        if proved := getattr(request.state, "operator", None):
            return str(proved)
        if given.casefold() in (name.casefold() for name, _ in _settings(request).operator_tokens()):
            raise HTTPException(403, f"{given} has a token of their own, and only that signs with this name")
        return given

    return signed


Signed = Annotated[Callable[[str], str], Depends(signer)]


async def form_of(request: Request) -> FormData:
    """A field can hold a whole file that waits for its confirmation."""
    return await request.form(max_fields=_MOST_FIELDS, max_part_size=BODY_BYTES)


async def genuine_form(request: Request) -> None:
    refuse_cross_site(request)
    expected, given = request.cookies.get(FORM_COOKIE), (await form_of(request)).get("form_token")
    if not (expected and isinstance(given, str) and _same(given, expected)):
        raise HTTPException(403, "the form has expired or came from another site; open its page again")


def acting_visitor(who: Annotated[Visitor, Depends(visitor)], _: Annotated[None, Depends(genuine_form)]) -> None:
    if who.role != "operator":
        raise HTTPException(403, "this needs the operator token")
