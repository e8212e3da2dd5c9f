"""PgBouncer in session mode, with its default settings."""

import os
import shutil

from service.local.processes import LOOPBACK, Server, accepts, free_port


class PgBouncer(Server):
    stop_signal = 9

    def __init__(self, folder, postgres, passwords):
        super().__init__(folder / "pgbouncer.log")
        self.port, self._postgres, self._passwords = free_port(), postgres, passwords

    def start(self):
        program = shutil.which("pgbouncer", path=os.environ["PATH"] + ":/usr/sbin")
        assert program, "install PgBouncer"
        users, settings = (self._postgres.folder / f"pgbouncer-{self.port}.{kind}" for kind in ("txt", "ini"))
        users.write_text("".join(f'"{user}" "{password}"\n' for user, password in self._passwords.items()))
        settings.write_text(
            f"[databases]\n* = host={LOOPBACK} port={self._postgres.port}\n"
            f"[pgbouncer]\nlisten_addr = {LOOPBACK}\nlisten_port = {self.port}\nunix_socket_dir =\n"
            f"pool_mode = session\nauth_type = scram-sha-256\nauth_file = {users}\n"
        )
        as_user = ["-u", "nobody"] if os.geteuid() == 0 else []  # it refuses to run as root
        self.launch([program, *as_user, str(settings)], lambda: accepts(self.port))
