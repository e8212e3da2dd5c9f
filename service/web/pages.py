"""Renders the console's templates. Every value is escaped."""

from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from service.descriptions import describe_event
from service.printing import local_time, notice_text, period_text, quantities_text
from service.web.access import FORM_COOKIE, Visitor, form_token


def _amount(text: str | None) -> str:
    """With narrow spaces between thousands."""
    if not text:
        return ""
    whole, point, places = text.lstrip("-").partition(".")
    return ("−" if text.startswith("-") else "") + f"{int(whole):,}".replace(",", "\u202f") + point + places


def _link(path: str, **query: object) -> str:
    given = {name: value for name, value in query.items() if value}
    return f"{path}?{urlencode(given)}" if given else path


_templates = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.globals["link"] = _link
_templates.filters.update(
    amount=_amount,
    describe=describe_event,
    notice=notice_text,
    period=period_text,
    quantities=quantities_text,
    segment=lambda text: quote(str(text), safe=":"),
    time=local_time,
    words=lambda name: name.replace("_", " "),
)


def page(request: Request, template: str, who: Visitor | None, code: int = 200, **values: Any) -> Response:
    token = form_token(request)
    signs_in = request.app.state.runtime.settings.has_tokens
    html = _templates.get_template(template).render(
        who=who, form_token=token, signs_in=signs_in, here=request.url.path, **values
    )
    response = HTMLResponse(html, code)
    response.set_cookie(FORM_COOKIE, token, httponly=True, samesite="strict", secure=request.url.scheme == "https")
    return response


def error_page(request: Request, code: int, message: str) -> Response:
    if code == 401:
        return page(request, "sign_in.html", None, 401, refused=False)
    return page(request, "error.html", None, code, message=message)


def see_other(path: str) -> Response:
    return RedirectResponse(path, 303)
