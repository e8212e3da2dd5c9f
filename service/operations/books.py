"""A month's books: the journal of documents, the report of their sums, and which contracts are billed."""

from collections.abc import AsyncIterator, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any, Literal, get_args

import orjson
from pydantic import BaseModel, Field

from events.store import Connection, Lock
from events.values import as_instant
from projections.books import catch_up
from projections.core.calendar import next_month
from projections.core.corrections.postings import UNDER_ANOTHER_TARIFF, UNDER_THIS_TARIFF
from projections.core.exact import money
from service.errors import Refused
from service.operations.history import END_OF_TIME
from service.operations.paging import checked_limit, cursor_of, key_of

Basis = Literal["issue", "supply"]
Dimension = Literal["kind", "tariff", "group", "charge", "vat_percent"]
State = Literal["billed", "estimated", "held", "not_yet_due"]
DIMENSIONS: tuple[Dimension, ...] = ("tariff", "group", "charge", "vat_percent")
_EXPORTED_AT_ONCE = 20_000
_LONGEST_PASS = timedelta(minutes=10)


class Amounts(BaseModel):
    net: str = "0.00"
    vat: str = "0.00"
    gross: str = "0.00"


class Sums(Amounts):
    """Instalments are forecasts, so their gas is not counted."""

    m3: str = "0"
    kwh: str = "0"


class ReportRow(Sums):
    documents: Literal["first", "corrections"]
    kind: str | None = None
    tariff: str | None = None
    group: str | None = None
    charge: str | None = None
    vat_percent: str | None = None


class MonthReport(BaseModel):
    month: str
    basis: Basis
    by: list[Dimension]
    rows: list[ReportRow]
    first: Sums
    corrections: Sums
    total: Sums
    by_vat_rate: dict[str, Amounts]


class JournalEntry(Sums):
    """The amounts and quantities are what the document changed."""

    id: str
    issued_at: datetime
    kind: str
    version: int
    point: str
    customer: str | None
    starts_on: date
    ends_on: date
    by_vat_rate: dict[str, Amounts]


class Journal(BaseModel):
    items: list[JournalEntry]
    next: str | None
    total: Amounts = Field(description="Of the whole span")


class ContractState(BaseModel):
    point: str
    contract: str
    customer: str
    state: State


class Completeness(BaseModel):
    month: str
    counts: dict[State, int]
    items: list[ContractState]
    next: str | None
    waiting_points: int = Field(description="Points that a worker has yet to look at; the counts can change")


def _amounts(net: int, vat: int) -> dict[str, Any]:
    return {"net": money(net), "vat": money(vat), "gross": money(net + vat)}


def _quantity(value: Decimal | int) -> str:
    text = format(value, "f") if isinstance(value, Decimal) else str(value)
    return text.rstrip("0").rstrip(".") if "." in text else text


def _sums(rows: Sequence[Any], repeats_from: int) -> dict[str, str]:
    """Gas that two charges are for is counted once, unless they stand in different rows."""
    gas = [row for row in rows if not row["repeats"] or row["repeats"] < repeats_from]
    m3, kwh = (_quantity(sum(row[name] for row in gas)) for name in ("m3", "kwh"))
    return _amounts(*(int(sum(row[name] for row in rows)) for name in ("net", "vat"))) | {"m3": m3, "kwh": kwh}


async def _settle(connection: Connection, until: datetime) -> None:
    """A pass that began before a span's end must commit first, or the span's figures could still change."""
    await catch_up(connection)
    if timedelta(0) < datetime.now(UTC) - until < _LONGEST_PASS:
        async with connection.transaction():
            await connection.execute("SELECT pg_advisory_xact_lock($1)", Lock.PASSES)


def _until(end: datetime, as_of: datetime | None) -> datetime:
    return min(end, as_of + timedelta(microseconds=1)) if as_of else end


async def report(
    connection: Connection,
    month: date,
    basis: Basis = "issue",
    by: Sequence[Dimension] = DIMENSIONS,
    as_of: datetime | None = None,
) -> MonthReport:
    until = _until(as_instant(next_month(month)) if basis == "issue" else END_OF_TIME, as_of)
    await _settle(connection, until)
    found = await connection.fetch(
        f"""SELECT corrects, kind, tariff, tariff_group AS group, charge, vat_percent, repeats,
            sum(net) AS net, sum(vat) AS vat, sum(m3) AS m3, sum(kwh) AS kwh
        FROM book_sums WHERE {"issued_at >= $1" if basis == "issue" else "supplied = $1"} AND issued_at < $2
        GROUP BY 1, 2, 3, 4, 5, 6, 7""",
        as_instant(month) if basis == "issue" else month,
        until,
    )
    groups: dict[tuple[Any, ...], list[Any]] = {}
    for row in found:
        groups.setdefault((row["corrects"], *(row[name] for name in by)), []).append(row)
    once = UNDER_THIS_TARIFF + 1 if "charge" in by else UNDER_THIS_TARIFF if {"tariff", "group"} & {*by} else 0
    rows = [
        ReportRow(
            documents="corrections" if key[0] else "first", **dict(zip(by, key[1:], strict=True)), **_sums(own, once)
        )
        for key, own in sorted(groups.items())
    ]
    percents = sorted({row["vat_percent"] for row in found}, key=Decimal, reverse=True)
    return MonthReport(
        month=f"{month:%Y-%m}",
        basis=basis,
        by=list(by),
        rows=rows,
        first=Sums(**_sums([row for row in found if not row["corrects"]], UNDER_ANOTHER_TARIFF)),
        corrections=Sums(**_sums([row for row in found if row["corrects"]], UNDER_ANOTHER_TARIFF)),
        total=Sums(**_sums(found, UNDER_ANOTHER_TARIFF)),
        by_vat_rate={one: Amounts(**_sums([r for r in found if r["vat_percent"] == one], 0)) for one in percents},
    )


def journal_span(start: date, end: date, as_of: datetime | None = None) -> tuple[datetime, datetime]:
    if end <= start:
        raise Refused(f"the span must end after it starts, but runs from {start} to {end}")
    return as_instant(start), _until(as_instant(end), as_of)


async def _entries(connection: Connection, after: tuple[datetime, int], until: datetime, limit: int) -> list[Any]:
    return await connection.fetch(
        """SELECT * FROM book_entries WHERE (issued_at, position) > ($1, $2) AND issued_at < $3
        ORDER BY issued_at, position LIMIT $4""",
        *after, until, limit,
    )  # fmt: skip


def rates_of(entry: Any) -> list[tuple[str, int, int]]:
    return [(percent, int(net), int(vat)) for percent, net, vat in (one.split("/") for one in entry["rates"].split())]


def _entry(row: Any) -> JournalEntry:
    rates = rates_of(row)
    return JournalEntry(
        id=f"{row['bill']}:v{row['version']}",
        **{name: row[name] for name in ("issued_at", "kind", "version", "point", "customer", "starts_on", "ends_on")},
        **_amounts(sum(net for _, net, _ in rates), sum(vat for _, _, vat in rates)),
        m3=_quantity(row["m3"]),
        kwh=_quantity(row["kwh"]),
        by_vat_rate={percent: Amounts(**_amounts(net, vat)) for percent, net, vat in rates},
    )


async def journal(
    connection: Connection, span: tuple[datetime, datetime], after: str | None = None, limit: int = 100
) -> Journal:
    await _settle(connection, span[1])
    time, position = key_of(after, span[0].isoformat(), 0)
    try:
        since = max(span[0], datetime.fromisoformat(time))
    except (ValueError, TypeError):
        raise Refused("that is not a cursor of this list") from None
    rows = await _entries(connection, (since, position), span[1], checked_limit(limit))
    query = (
        "SELECT coalesce(sum(net), 0), coalesce(sum(vat), 0) FROM book_sums WHERE issued_at >= $1 AND issued_at < $2"
    )
    total = await connection.fetchrow(query, *span)
    assert total
    following = cursor_of(rows[-1]["issued_at"].isoformat(), rows[-1]["position"]) if len(rows) == limit else None
    return Journal(items=list(map(_entry, rows)), next=following, total=Amounts(**_amounts(*map(int, total))))


async def whole_journal(connection: Connection, span: tuple[datetime, datetime]) -> AsyncIterator[list[Any]]:
    """The rows of `book_entries`, in batches."""
    await _settle(connection, span[1])
    after = span[0], 0
    while rows := await _entries(connection, after, span[1], _EXPORTED_AT_ONCE):
        yield rows
        after = rows[-1]["issued_at"], rows[-1]["position"]


async def completeness(
    connection: Connection, month: date, state: State | None = None, after: str | None = None, limit: int | None = 100
) -> Completeness:
    """Of the contracts in force in a month. Without `state`, it lists all but those billed on measurements."""
    async with connection.transaction(readonly=True):
        # It reads a row for each contract, so the planner's usual bounds are lifted.
        await connection.execute(
            "SET LOCAL enable_seqscan = on; SET LOCAL enable_nestloop = off; SET LOCAL work_mem = '64MB'"
        )
        row = await connection.fetchrow(
            """WITH judged AS MATERIALIZED (
                SELECT point, contract, customers[cardinality(customers)] AS customer, CASE
                    WHEN held THEN 'held' WHEN coalesce(until < least(ends_on, $2), true) THEN 'not_yet_due'
                    WHEN estimated THEN 'estimated' ELSE 'billed' END AS state
                FROM point_contracts LEFT JOIN (
                    SELECT point, contract COLLATE "C", bool_or(hold IS NOT NULL) AS held,
                        max(ends_on) FILTER (WHERE digest <> '') AS until,
                        bool_or(right(history, 9) = 'estimated') AS estimated
                    FROM bills WHERE ends_on > $1 AND starts_on < $2 AND kind = 'period' GROUP BY 1, 2
                ) billed USING (point, contract)
                WHERE bills_from < least(ends_on, $2) AND ends_on > $1
            ) SELECT (SELECT json_object_agg(state, count) FROM (SELECT state, count(*) FROM judged GROUP BY 1) counts),
                (SELECT json_agg(page) FROM (
                    SELECT * FROM judged WHERE coalesce(state = $3, state <> 'billed') AND (point, contract) > ($4, $5)
                    ORDER BY point, contract LIMIT $6
                ) page),
                (SELECT count(*) FROM marks) + (SELECT count(*) FROM surveys)""",
            month, next_month(month), state, *key_of(after, "", ""), limit and checked_limit(limit),
        )  # fmt: skip
    assert row
    counts, items = orjson.loads(row[0] or "{}"), orjson.loads(row[1] or "[]")
    return Completeness(
        month=f"{month:%Y-%m}",
        counts={name: counts.get(name, 0) for name in get_args(State)},
        items=items,
        next=cursor_of(items[-1]["point"], items[-1]["contract"]) if len(items) == limit else None,
        waiting_points=row[2],
    )
