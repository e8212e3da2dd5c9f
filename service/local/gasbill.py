"""`gasbill serve` as a child process."""

import os
import sys
from collections.abc import Mapping, Sequence
from http.client import HTTPConnection
from pathlib import Path

from service.local.processes import LOOPBACK, Server, free_port


class Gasbill(Server):
    def __init__(
        self,
        folder: Path,
        environment: Mapping[str, str],
        roles: str | None = None,
        program: Sequence[str] = (sys.executable, "-P", "-m", "service"),
    ) -> None:
        self.port = free_port()
        super().__init__(folder / f"gasbill-{self.port}.log")
        self.url = f"http://{LOOPBACK}:{self.port}"
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("GASBILL_")}
        self._environment = {**inherited, "GASBILL_SCHEDULE": "off", "GASBILL_HTTP": self.url[7:], **environment}
        self._command = [*program, "serve", *(["--roles", roles] if roles else [])]
        self._has_http = roles is None or "http" in roles

    def start(self, wait: bool = True) -> None:
        self.launch(self._command, self.is_ready if wait else lambda: True, env=self._environment)

    def is_ready(self) -> bool:
        if not self._has_http:
            return b'"started"' in self.log_file.read_bytes()
        connection = HTTPConnection(LOOPBACK, self.port, timeout=10)
        try:
            connection.request("GET", "/readyz")
            return connection.getresponse().status == 200
        except OSError:
            return False
        finally:
            connection.close()
