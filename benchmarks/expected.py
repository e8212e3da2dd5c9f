"""The mixed fleet's bills since 2025, worked out apart from gasbill's code by docs/arithmetic.md. In grosz."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import date
from fractions import Fraction
from itertools import pairwise
from math import floor

from benchmarks import fleet
from benchmarks.customers import DAY, PLANT, VALUE_DAY, YEARLY, Customer, calorific_value, days_between
from projections.core.calendar import add_months

# The variable rate and the fixed one, as printed in psg 6.1.4; and the seller's price and subscription.
_RATES = {
    "W-1.1_WA": ("7.070", 617), "W-2.1_WA": ("4.447", 1846), "W-3.6_WA": ("3.919", 6492),
    "W-6B.1_WA": ("2.456", "0.872"),
}  # fmt: skip
_PRICE, _SUBSCRIPTION = 38, 332


def _whole(value: Fraction | int) -> int:
    return floor(value + Fraction(1, 2)) if value >= 0 else -_whole(-value)


def _wk(customer: Customer, months: int, known_by: date) -> Fraction:
    last = add_months(known_by.replace(day=1), -1 if known_by.day >= VALUE_DAY else -2)
    total = sum(calorific_value(customer.area, add_months(last, -back)) for back in range(months))
    return Fraction(_whole(Fraction(total, months)), 1000)


def _register(customer: Customer, day: date) -> int:
    before, after = customer.reading_days[bisect_right(customer.reading_days, day) - 1 :][:2]
    low, high = customer.register(before), customer.register(after)
    return _whole(low + Fraction((high - low) * (day - before).days, (after - before).days))


def _net(customer: Customer, kwh: int, months: Fraction | int, fixed: Fraction | int) -> int:
    sale = kwh * _PRICE + _whole(months * _SUBSCRIPTION) if customer.is_sold else 0
    return sale + _whole(kwh * Fraction(_RATES[customer.group][0])) + _whole(fixed)


def _household(customer: Customer, m3: int, wk: Fraction, months: Fraction | int) -> int:
    return _net(customer, _whole(m3 * wk), months, months * Fraction(_RATES[customer.group][1]))


def _instalment(customer: Customer, number: int) -> int:
    start, end, made_on = (add_months(customer.start, n) for n in (number, number + 1, number // 12 * 12))
    last_read = max(day for day in customer.reading_days if day <= made_on)
    first, last = add_months(start, -12), add_months(end, -12)
    if last > last_read:
        first, last = add_months(last_read, -12), last_read
    used = _register(customer, last) - _register(customer, first)
    m3 = _whole(Fraction(used * (end - start).days, (last - first).days))
    lengths = ((add_months(day.replace(day=1), 1) - day.replace(day=1)).days for day in days_between(start, end))
    return _household(customer, m3, _wk(customer, 1, made_on), sum(Fraction(1, length) for length in lengths))


def _period(customer: Customer, start: date, end: date) -> int:
    firsts = sum(day.day == 1 for day in days_between(start, end))
    m3 = customer.register(end) - customer.register(start)
    net = _household(customer, m3, _wk(customer, max(firsts, 1), end), firsts)
    return net - sum(_instalment(customer, number) for number in _instalments(customer, start, end))


def _instalments(customer: Customer, since: date, until: date) -> list[int]:
    numbers = range(12 * (until.year - customer.start.year + 1)) if customer.kind == YEARLY else ()
    return [number for number in numbers if since <= add_months(customer.start, number) < until]


def _plant(customer: Customer, start: date, end: date) -> int:
    m3 = sum(sum(fleet.volumes(customer.number, day)) for day in days_between(start, end))
    fixed = Fraction(_RATES[customer.group][1]) * fleet.CAPACITY * fleet.hours_in(start, end)
    return _net(customer, _whole(m3 * _wk(customer, 1, end + DAY * VALUE_DAY)), 1, fixed)


def _nets(customer: Customer, month: date) -> Iterator[tuple[str, int]]:
    following, contract = add_months(month, 1), f"C{customer.number}"
    if customer.kind == PLANT:
        yield f"{contract}:{add_months(month, -1)}", _plant(customer, add_months(month, -1), month)
        return
    for start, end in pairwise(customer.reading_days):
        if month <= end < following:
            yield f"{contract}:{start}", _period(customer, start, end)
    for number in _instalments(customer, month, following):
        yield f"advance:{contract}:{add_months(customer.start, number)}", _instalment(customer, number)


def grosses(customer: Customer, month: date) -> dict[str, int]:
    """Of the documents issued in a month, by their ids."""
    point = fleet.point_name(customer.number)
    return {f"{point}:{bill}:v1": net + _whole(Fraction(net * 23, 100)) for bill, net in _nets(customer, month)}
