"""Checks an installation, and says what to change. It changes nothing itself."""

from typing import Literal

from pydantic import BaseModel

Verdict = Literal["ok", "warning", "failure"]


class Finding(BaseModel):
    verdict: Verdict
    about: str
    says: str


def judged(is_fine: bool, about: str, found: str, advice: str, otherwise: Verdict = "failure") -> Finding:
    return Finding(verdict="ok" if is_fine else otherwise, about=about, says=found if is_fine else f"{found}; {advice}")
