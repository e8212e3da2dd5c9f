"""Who may read and who may act, and the defences against requests forged by other sites."""

import hmac
import secrets
from dataclasses import dataclass
from typing import Annotated, Literal
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from service.settings import Settings, is_loopback

Role = Literal["reader", "operator"]
SESSION_COOKIE = "gasbill_session"
FORM_COOKIE = "gasbill_form"
_bearer = HTTPBearer(auto_error=False, description="GASBILL_READ_TOKEN to read, GASBILL_OPERATOR_TOKEN to act")


@dataclass(frozen=True)
class Visitor:
    role: Role
    form_token: str


def _tokens(settings: Settings) -> dict[Role, str]:
    tokens: dict[Role, str] = {}
    if settings.read_token:
        tokens["reader"] = settings.read_token.get_secret_value()
    if settings.operator_token:
        tokens["operator"] = settings.operator_token.get_secret_value()
    return tokens


def _same(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode(errors="replace"))


def _session(token: str) -> str:
    """The cookie opens the console only; the token itself never sits in the browser."""
    return hmac.new(token.encode(errors="replace"), b"console session", "sha256").hexdigest()


def session_for(settings: Settings, token: str) -> str | None:
    return next((_session(known) for known in _tokens(settings).values() if _same(token, known)), None)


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
    for role, token in _tokens(_settings(request)).items():
        if given and _same(given.credentials, token):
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
    for role, token in _tokens(_settings(request)).items():
        if _same(request.cookies.get(SESSION_COOKIE, ""), _session(token)) or _same(bearer, token):
            return Visitor(role, form_token(request))
    raise HTTPException(401, "sign in")


async def genuine_form(request: Request) -> None:
    refuse_cross_site(request)
    expected, given = request.cookies.get(FORM_COOKIE), (await request.form()).get("form_token")
    if not (expected and isinstance(given, str) and _same(given, expected)):
        raise HTTPException(403, "the form has expired or came from another site; open its page again")


def acting_visitor(who: Annotated[Visitor, Depends(visitor)], _: Annotated[None, Depends(genuine_form)]) -> None:
    if who.role != "operator":
        raise HTTPException(403, "this needs the operator token")
