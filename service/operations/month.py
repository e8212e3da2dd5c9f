"""How a month of supply stands."""

from datetime import date

from pydantic import BaseModel, Field

from events.store import Connection
from projections.core.calendar import add_months, next_month
from service.operations import books

_CHANGES = 8


class LargeChange(BaseModel):
    point: str
    bill: str
    customer: str | None
    before: str = Field(description="The net charges of the contract's period before")
    net: str
    change: str


class MonthOverview(BaseModel):
    month: str
    billed: books.Sums
    month_before: books.Sums
    year_before: books.Sums
    contracts: dict[books.State, int]
    largest_changes: list[LargeChange]


def last_month(today: date) -> date:
    return add_months(today.replace(day=1), -1)


async def overview(connection: Connection, month: date) -> MonthOverview:
    totals = [(await books.report(connection, add_months(month, -back), "supply", ())).total for back in (0, 1, 12)]
    charged = "reverse(split_part(reverse(history), '/', 2))::numeric"
    changes = await connection.fetch(
        f"""SELECT point, bill, customer, before::text, net::text, (net - before)::text AS change FROM (
            SELECT point, bill, customer, {charged} AS net, (
                SELECT {charged} FROM bills WHERE point = own.point AND starts_on < own.starts_on
                AND contract = own.contract AND kind = 'period' AND digest <> '' ORDER BY starts_on DESC LIMIT 1
            ) AS before FROM bills own WHERE ends_on > $1 AND ends_on <= $2 AND kind = 'period' AND digest <> ''
            OFFSET 0
        ) pairs WHERE net <> before ORDER BY abs(net - before) DESC, bill LIMIT $3""",
        month, next_month(month), _CHANGES,
    )  # fmt: skip
    return MonthOverview(
        month=f"{month:%Y-%m}",
        billed=totals[0],
        month_before=totals[1],
        year_before=totals[2],
        contracts=(await books.completeness(connection, month, limit=1)).counts,
        largest_changes=[LargeChange(**row) for row in changes],
    )
