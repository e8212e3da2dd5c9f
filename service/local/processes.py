"""Starting and stopping the local servers' processes."""

import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from service.errors import Refused

LOOPBACK = "127.0.0.1"


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def accepts(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((LOOPBACK, port)) == 0


def missing_extra(package: str) -> Refused:
    return Refused(f"the demo needs {package}; install gasbill with its extra, such as pip install '.[demo]'")


class Server:
    """A child process with a log file. It has its own session, so Ctrl-C reaches us first and we stop it in order."""

    stop_signal = 15

    def __init__(self, log_file: Path) -> None:
        self.log_file = log_file
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        raise NotImplementedError

    def launch(self, command: list[str], ready: Callable[[], bool], seconds: float = 60, **options: Any) -> None:
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True, **options
            )
        deadline = time.monotonic() + seconds
        while not ready():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise Refused(
                    f"{type(self).__name__} did not start:\n{self.log_file.read_text(errors='replace')[-2000:]}"
                )
            time.sleep(0.05)

    def stop(self, seconds: float = 25) -> int | None:
        """Returns its exit code."""
        if self.process is None:
            return None
        self.process.send_signal(self.stop_signal)
        try:
            self.process.wait(seconds)
        except subprocess.TimeoutExpired:
            self.kill()
        return self.process.returncode

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def close(self) -> None:
        self.stop()

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
