"""gasbill installed outside the checkout. It fetches the dependencies from the package index."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.install, pytest.mark.timeout(600)]
ROOT = Path(__file__).parents[2]


def run(*command, cwd):
    done = subprocess.run([str(part) for part in command], cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_gasbill_bills_and_serves(origin, tmp_path):
    requirement = f"gasbill[demo] @ git+file://localhost{ROOT}"  # older pips need the host
    if origin == "wheel":
        run("git", "clone", "-q", ROOT, "source", cwd=tmp_path)
        run(sys.executable, "-m", "build", "--wheel", "-o", "dist", "source", cwd=tmp_path)
        shutil.rmtree(tmp_path / "source")
        requirement = f"gasbill[demo] @ {next((tmp_path / 'dist').glob('*.whl')).as_uri()}"
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    run("venv/bin/pip", "install", "-q", "--no-compile", "-c", ROOT / "constraints.txt", requirement, cwd=tmp_path)
    assert "1890.09 zł" in run("venv/bin/gasbill", "bill", ROOT / "examples" / "household.jsonl", cwd=tmp_path)
    assert "restriction_bonus" in run("venv/bin/gasbill", "demo", cwd=tmp_path)  # which runs `gasbill serve`
    installed = next((tmp_path / "venv").glob("lib/*/site-packages"))
    data = [
        path.relative_to(ROOT) for path in (ROOT / "service" / "web").glob("*/*") if path.suffix in (".html", ".css")
    ]
    assert [path for path in data if not (installed / path).exists()] == []
