"""How a file was read, so that a person can see a wrong reading of it before anything is billed."""

from dataclasses import dataclass, field
from datetime import date


@dataclass
class Skipped:
    rows: int
    first_line: int


@dataclass
class Summary:
    """`m3` is the volumes' sum, or what the registers rose by. `assumed` is what the file left open."""

    path: str
    kind: str
    rows: int = 0
    used: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    first_day: date | None = None
    last_day: date | None = None
    m3: str | None = None
    assumed: list[str] = field(default_factory=list)
    skipped: dict[str, Skipped] = field(default_factory=dict)

    def skip(self, why: str, line: int) -> None:
        self.skipped.setdefault(why, Skipped(0, line)).rows += 1

    def assume(self, what: str) -> None:
        if what not in self.assumed:
            self.assumed.append(what)

    def covers(self, day: date) -> None:
        self.first_day, self.last_day = min(day, self.first_day or day), max(day, self.last_day or day)

    def lines(self) -> list[str]:
        facts = [self.kind, f"{self.rows} {'events' if self.kind == 'JSON' else 'rows'}"]
        facts += [f"{self.first_day} to {self.last_day}"] if self.first_day else []
        facts += [f"{self.m3} m3 in all"] if self.m3 is not None else []
        columns = (("used", self.used), ("left out", self.left_out))
        return [f"{self.path}: {', '.join(facts)}", *(f"  {what}: {', '.join(one)}" for what, one in columns if one)]

    def warnings(self) -> list[str]:
        skipped = [f"skipped {one.rows} × {why}, from line {one.first_line}" for why, one in self.skipped.items()]
        return [f"{self.path}: {text}" for text in (*skipped, *self.assumed)]
