"""A loopback TCP proxy whose connections can be cut at any moment."""

import asyncio
from contextlib import suppress

from service.local.processes import LOOPBACK, free_port


class Proxy:
    def __init__(self, target_port):
        self.port, self.target, self._writers = free_port(), target_port, set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, LOOPBACK, self.port)
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        await asyncio.sleep(0.1)

    def cut(self):
        for writer in self._writers:
            writer.transport.abort()

    async def _serve(self, reader, writer):
        try:
            far_reader, far_writer = await asyncio.open_connection(LOOPBACK, self.target)
        except OSError:
            return writer.transport.abort()
        self._writers |= {writer, far_writer}
        await asyncio.gather(self._copy(reader, far_writer), self._copy(far_reader, writer))
        self._writers -= {writer, far_writer}
        return None

    async def _copy(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(1 << 18):
                writer.write(data)
                await writer.drain()
        writer.close()
