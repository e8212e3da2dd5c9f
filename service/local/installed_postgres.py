"""Finding a PostgreSQL that is installed on this machine."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from service.doctor.postgres import OLDEST

DEBIAN = Path("/usr/lib/postgresql")
_NEEDED = ("postgres", "initdb", "pg_isready")


def as_server_user() -> dict[str, Any]:
    """Options for `subprocess`: PostgreSQL refuses to run as root."""
    if os.geteuid() != 0:
        return {}
    import pwd

    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


def installed_programs() -> Path | None:
    """The folder of the first supported PostgreSQL that runs: the one on PATH, then Debian's newest."""
    return next((folder for folder in _candidates() if _is_usable(folder)), None)


def _candidates() -> Iterator[Path]:
    if on_path := shutil.which("postgres"):
        yield Path(on_path).resolve().parent
    yield from sorted(DEBIAN.glob("[1-9][0-9]/bin"), reverse=True)


def _is_usable(folder: Path) -> bool:
    if not all((folder / name).exists() for name in _NEEDED):
        return False
    asking = [str(folder / "postgres"), "--version"]
    try:
        answer = subprocess.check_output(asking, text=True, cwd="/", timeout=30, **as_server_user())
    except (OSError, subprocess.SubprocessError):
        return False
    major = re.search(r"\(PostgreSQL\) (\d+)", answer)
    return major is not None and int(major[1]) >= OLDEST
