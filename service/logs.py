"""One JSON object a line, on standard error."""

import logging
from datetime import UTC, datetime

import orjson

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message"}


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().encode(errors="replace").decode(),
        }
        entry |= {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            entry["error"] = self.formatException(record.exc_info).encode(errors="replace").decode()
        return orjson.dumps(entry, default=str).decode()


def configure(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines())
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    # FastStream installs a coloured handler of its own, and warns that it leaves topics alone, which we ask for.
    faststream = logging.getLogger("faststream")
    faststream.handlers, faststream.propagate = [], True
    handler.addFilter(lambda record: not str(record.msg).startswith("Topic creation is skipped"))
    if level != "DEBUG":
        # They log every retry; the roles report an outage once for each back-off.
        logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
        for name in ("faststream", "uvicorn"):
            logging.getLogger(name).setLevel(logging.WARNING)
