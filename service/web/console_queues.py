"""The queues: holds, unmatched events, flags and dead letters, and what resolves them."""

from fastapi import APIRouter, Response

from events.envelope import Json
from service.errors import Refused
from service.operations import dead_letters, entries, flags, history, unmatched
from service.operations.entries import retraction_of
from service.operations.imports import foresee
from service.operations.retractions import find_event
from service.web.access import Signed
from service.web.console import QUEUE_ROWS, queue_counts
from service.web.console_forms import ACTS, AtDesk, Desk, form_page, preview_page
from service.web.dependencies import After
from service.web.forms import FORMS, REMEDIES, Row
from service.web.language import N_
from service.web.pages import done
from service.web.sentences import named_in

router = APIRouter(include_in_schema=False)


def _chosen(desk: Desk) -> tuple[str, list[str]]:
    """A row's button names its action and its item. The others act on the ticked items, or on all that are listed."""
    action, _, item = desk.text("do").partition(" ")
    chosen = [item] if item else desk.texts("listed" if desk.text("scope") == "all" else "chosen")
    if not chosen:
        raise Refused(N_("Tick at least one row first."))
    return action, chosen[:QUEUE_ROWS]


async def _remedy(desk: Desk, kind: str, known: list[dict[str, str]]) -> Response:
    """One row for each thing to enter, as many bills can wait for the same one."""
    if kind not in FORMS:
        raise Refused(f"no form {kind!r}")
    names = [one.name for one in FORMS[kind].fields]
    distinct = dict.fromkeys(tuple((name, one[name]) for name in names if one.get(name)) for one in known)
    return (
        await form_page(desk, kind, [Row(dict(typed)) for typed in distinct]) if distinct else done(desk.text("back"))
    )


def _known_of(hold: Json) -> dict[str, str]:
    named = named_in(hold["message"])
    days = {"from": hold["starts_on"], "to": hold["ends_on"], "valid_from": hold["starts_on"], "at": named.get("day")}
    return {"point": hold["point"], "contract": hold["contract"], **named, **days, "m3": ""}


@router.post("/holds/resolve", dependencies=ACTS)
async def resolve_holds(desk: AtDesk) -> Response:
    kind, bills = _chosen(desk)
    held = await history.holds_of(desk.connection, bills)
    return await _remedy(desk, kind, list(map(_known_of, held)))


@router.get("/unmatched")
async def unmatched_page(desk: AtDesk, after: After = None) -> Response:
    cause, text = desk.text("cause") or None, desk.text("q")
    found = await unmatched.page(desk.connection, desk.runtime.shared, after, QUEUE_ROWS, cause, None, text)
    firsts = [await find_event(desk.connection, item["events"][0]) for item in found.items]
    events = await history.logged_events(desk.connection, [(event.source, event.id) for event in firsts])
    counts = await queue_counts(desk.runtime, desk.connection)
    return desk.page(
        "unmatched.html", found=found, events=events, counts=counts, cause=cause, q=text, renamed=unmatched.RENAMED,
        remedies=REMEDIES, forms=FORMS,
    )  # fmt: skip


@router.post("/unmatched/resolve", dependencies=ACTS)
async def resolve_unmatched(desk: AtDesk) -> Response:
    """An item is named by its subject and its first event."""
    action, names = _chosen(desk)
    items: list[Json] = []
    for subject, _, label in (name.partition("\t") for name in names):
        own = await unmatched.page(desk.connection, desk.runtime.shared, subject=subject)
        items += [item for item in own.items if item["events"][0] == label]
    if action == "rename":
        proposed = [entry for item in items for entry in await unmatched.renaming(desk.connection, item)]
    elif action == "retract":
        proposed = [retraction_of(await find_event(desk.connection, name)) for one in items for name in one["events"]]
    else:
        return await _remedy(desk, action, [{"point": item["subject"]} for item in items])
    return await preview_page(desk, proposed) if proposed else done(desk.text("back"))


@router.get("/flags")
async def flags_page(desk: AtDesk, after: After = None) -> Response:
    cause, text = desk.text("cause") or None, desk.text("q")
    found = await flags.page(desk.connection, after, QUEUE_ROWS, cause, text)
    counts = await queue_counts(desk.runtime, desk.connection)
    return desk.page("flags.html", found=found, counts=counts, cause=cause, q=text, remedies=REMEDIES, forms=FORMS)


@router.post("/flags/resolve", dependencies=ACTS)
async def resolve_flags(desk: AtDesk, signed: Signed) -> Response:
    action, ids = _chosen(desk)
    flagged = list((await history.logged_events(desk.connection, [("gasbill", one) for one in ids])).values())
    if action != "acknowledge":
        known = [
            {"point": one["subject"], "contract": data["contract"], "from": data["from"], "at": data["from"]}
            for one in flagged
            if (data := one["data"])["from"]
        ]
        return await _remedy(desk, action, known)
    fault = desk.unsigned()
    if fault or not desk.text("confirmed"):
        return desk.page("acknowledge.html", flagged=flagged, fault=fault if desk.text("confirmed") else None)
    await flags.acknowledge(desk.connection, ids, signed(desk.text("by")), desk.text("reason"))
    return done(desk.text("back"))


@router.post("/dead-letters/resolve", dependencies=ACTS)
async def resolve_dead_letters(desk: AtDesk, signed: Signed) -> Response:
    """One page mends, previews and confirms, and keeps what was typed on the way."""
    action, ids = _chosen(desk)
    connection, runtime = desk.connection, desk.runtime
    letters = [letter for one in ids if (letter := await dead_letters.find(connection, one))["state"] == "open"]
    ids, mending = [one["id"] for one in letters], (desk.text("find"), desk.text("replacement"))
    edited = desk.text("event").encode(errors="replace") if len(ids) == 1 else b""
    fault, found, head = desk.unsigned() if action in ("store", "dismiss") else None, None, await desk.head()
    try:
        if ids and not fault and action == "dismiss":
            await dead_letters.dismiss_all(connection, ids, signed(desk.text("by")), desk.text("reason"))
        elif ids and action in ("preview", "store"):
            mended = await dead_letters.mended(connection, ids, *mending, edited=edited)
            if action == "store" and not fault:
                await dead_letters.retry_all(connection, mended, signed(desk.text("by")), desk.text("reason"))
            else:
                events = [row.event for _, row in mended.values() if row.event]
                found = await foresee(
                    connection, runtime.shared, events, runtime.settings, most_points=entries.POINTS_PREVIEWED
                )
    except Refused as error:
        fault = str(error)
    if not ids or (action in ("store", "dismiss") and not fault):
        await entries.until_billed(connection, head)
        return done(desk.text("back"))
    text = edited.decode() or dead_letters.whole_text(letters[0])
    values = {"letters": letters, "text": text, "mending": mending, "found": found, "fault": fault}
    return desk.page("mend.html", 422 if fault else 200, **values)
