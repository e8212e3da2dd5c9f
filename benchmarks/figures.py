"""The figures so far, printed as they come."""

import sys
import time

STARTED = time.monotonic()
Figures = dict[str, float]


def note(figures: Figures, **new: float) -> None:
    figures |= new
    values = ", ".join(f"{name} {value:,.2f}" for name, value in new.items())
    print(f"[{time.monotonic() - STARTED:4.0f} s] {values}", file=sys.stderr, flush=True)
