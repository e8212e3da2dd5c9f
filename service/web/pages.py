"""Renders the console's templates, in the visitor's language. Every value is escaped."""

from functools import cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from events.envelope import Json
from events.values import WARSAW
from service.descriptions import describe_event
from service.rendering import polish
from service.web.access import FORM_COOKIE, Visitor, form_token
from service.web.language import Language, language, language_of
from service.web.messages import translated
from service.web.sentences import event_sentence, hold_sentence, origin_of
from service.web.words import word

TEMPLATES = Path(__file__).parent / "templates"


def link(path: str, **query: object) -> str:
    given = {name: value for name, value in query.items() if value}
    return f"{path}?{urlencode(given)}" if given else path


def point_path(name: str) -> str:
    return f"/points/{quote(name, safe=':')}"


def own_path(path: object, otherwise: str = "/") -> str:
    """A path of this console, so that a link cannot send a visitor elsewhere."""
    is_own = isinstance(path, str) and path.startswith("/") and path[1:2] not in ("/", "\\") and path.isprintable()
    return str(path) if is_own else otherwise


def _formula(speech: Language, line: Json) -> str:
    english = str(line["formula"].rpartition(" = ")[0])
    return (polish.formula_of(line) or "") if speech.code == "pl" else english


@cache
def _templates(code: str) -> Environment:
    speech = language(code)
    templates = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        extensions=["jinja2.ext.i18n"],
    )
    templates.install_gettext_translations(speech.translations, newstyle=True)  # type: ignore[attr-defined]
    templates.globals |= {"link": link, "language": code}
    templates.filters.update({name: getattr(speech, name) for name in ("day", "long_day", "month", "period", "rate")})
    templates.filters.update(
        amount=speech.number,
        time=speech.time,
        say=speech.say,
        describe=describe_event,
        formula=partial(_formula, speech),
        held=partial(hold_sentence, speech),
        origin=partial(origin_of, speech),
        sentence=partial(event_sentence, speech),
        told=partial(translated, speech),
        words=partial(word, speech),
        point_path=point_path,
        segment=lambda text: quote(str(text), safe=":"),
        local=lambda instant: f"{instant.astimezone(WARSAW):%Y-%m-%dT%H:%M:%S}",
        upper_first=lambda text: text[:1].upper() + text[1:],
    )
    return templates


def page(request: Request, template: str, who: Visitor | None, code: int = 200, **values: Any) -> Response:
    token, url = form_token(request), request.url
    here = request.scope.get("raw_path", b"/").decode("latin-1") + (f"?{url.query}" if url.query else "")
    common = {
        "who": who,
        "acts": bool(who and who.role == "operator"),
        "form_token": token,
        "signs_in": request.app.state.runtime.settings.has_tokens,
        "here": url.path,
        "this_page": here if request.method == "GET" else "/",
        "done": "done" in request.query_params,
    }
    response = HTMLResponse(_templates(language_of(request).code).get_template(template).render(common | values), code)
    response.set_cookie(FORM_COOKIE, token, httponly=True, samesite="strict", secure=url.scheme == "https")
    return response


def error_page(request: Request, code: int, message: str) -> Response:
    if code == 401:
        return page(request, "sign_in.html", None, 401, refused=False)
    return page(request, "error.html", None, code, message=message)


def see_other(path: str) -> Response:
    return RedirectResponse(path, 303)


def done(back: object) -> Response:
    """Back to a page, which then says that the action was carried out."""
    path = own_path(back).removesuffix("?done=1").removesuffix("&done=1")
    return see_other(f"{path}{'&' if '?' in path else '?'}done=1")
