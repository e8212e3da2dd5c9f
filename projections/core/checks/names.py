"""Names that were probably meant to be the same."""

import re
from collections.abc import Iterable

_LOOKALIKES = str.maketrans("oil", "011")


def plain(name: str) -> str:
    """Without what people and spreadsheets get wrong unseen: case, separators, leading zeros, O for 0 and l for 1."""
    return re.sub(r"(?<![0-9])0+", "", re.sub(r"[\W_]", "", name.casefold()).translate(_LOOKALIKES))


def distance(one: str, other: str) -> int:
    """In slips of the hand: a character added, lost, changed, or swapped with the next."""
    from rapidfuzz.distance import OSA

    return 0 if plain(one) == plain(other) else OSA.distance(one.casefold(), other.casefold())


def nearest(name: str, known: Iterable[str], slips: int | None = None) -> str | None:
    """By default a third of the name may differ."""
    found = min(((distance(name, other), other) for other in known if other != name), default=None)
    return found[1] if found and found[0] <= (max(1, len(name) // 3) if slips is None else slips) else None


def are_siblings(one: str, other: str) -> bool:
    """Two of a numbered series, such as an operator's areas."""
    return plain(one) != plain(other) and re.sub(r"\d+", "0", one) == re.sub(r"\d+", "0", other)
