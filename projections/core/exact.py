"""Exact rounding and the spelling of numbers. Money is a whole number of grosz."""

from fractions import Fraction
from functools import lru_cache

from events.values import Exact


def divide(numerator: int, denominator: int) -> int:
    """Rounded half away from zero."""
    if numerator < 0:
        return -((denominator - 2 * numerator) // (2 * denominator))
    return (2 * numerator + denominator) // (2 * denominator)


def rounded(*factors: Exact) -> int:
    """The product, rounded once. Plain integers do the work, as Fraction is ten times slower."""
    numerator = denominator = 1
    for factor in factors:
        top, bottom = factor.as_integer_ratio()
        numerator *= top
        denominator *= bottom
    return divide(numerator, denominator)


def ratio(numerator: Exact, denominator: Exact) -> Exact:
    if type(numerator) is int and type(denominator) is int and not numerator % denominator:
        return numerator // denominator
    return Fraction(numerator, denominator)


def spread(total: Exact, start: int, end: int, steps: int) -> Exact:
    """What falls on steps `start` to `end` of an evenly spread total, in whole units that add up to it."""

    def reached(step: int) -> Exact:
        return total if step >= steps else min(total, divide(total.numerator * step, total.denominator * steps))

    return reached(end) - reached(start)


def money(grosz: int) -> str:
    return f"-{money(-grosz)}" if grosz < 0 else f"{grosz // 100}.{grosz % 100:02d}"


def exact_of(text: str) -> Exact:
    """The reverse of `str`."""
    return int(text) if text.isdecimal() else Fraction(text)


def grosz_of(amount: str) -> int:
    return int(amount.replace(".", ""))


def decimal(value: Exact, places: int = 6) -> str:
    """In full if it is a finite decimal, else rounded to `places`."""
    return str(value) if type(value) is int else _decimal(*value.as_integer_ratio(), places)


@lru_cache(maxsize=8192)
def _decimal(numerator: int, denominator: int, places: int) -> str:
    if denominator == 1:
        return str(numerator)
    if 10**places % denominator and not 10**40 % denominator:
        places = 40
    digits = str(divide(abs(numerator) * 10**places, denominator)).rjust(places + 1, "0")
    return ("-" if numerator < 0 else "") + f"{digits[:-places]}.{digits[-places:]}".rstrip("0").rstrip(".")


def spelled(value: Exact) -> str:
    """For formulas: a decimal, or a fraction where no decimal is exact."""
    return f"{value.numerator}/{value.denominator}" if 10**40 % value.denominator else decimal(value)


def zloty(amount: Exact) -> str:
    return money(int(amount * 100)) if (amount * 100).denominator == 1 else decimal(amount)
