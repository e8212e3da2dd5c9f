"""Settings, from `GASBILL_*` environment variables. docs/settings.md lists them."""

import ipaddress
import re
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Annotated, Literal, Self
from urllib.parse import quote

from pydantic import Field, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from service.errors import Refused

INPUT_TOPICS = ("readings", "contracts", "restrictions", "tariffs", "operations")
OUTPUT_TOPICS = ("bills", "notices", "dead-letters")
JOURNAL = "journal"  # gasbill's own, with one partition
Off = Literal["off"]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GASBILL_", env_ignore_empty=True, hide_input_in_errors=True)

    database: str | None = None
    database_schema: str | None = Field(default=None, pattern=r"^[a-z_][a-z0-9_]{0,62}$")
    kafka: str | None = None
    http: str = "127.0.0.1:8080"
    schedule: time | Off = time(7)
    grace_days: int = Field(default=5, ge=0, le=366)
    topic_prefix: str = Field(default="gasbill", pattern=r"^[A-Za-z0-9._-]+$")
    partitions: int = Field(default=6, ge=1)
    kafka_idempotent: bool = True
    kafka_session_timeout_ms: int = Field(default=10_000, ge=500)
    kafka_tls: bool = False
    kafka_ca_file: str | None = None
    kafka_cert_file: str | None = None
    kafka_key_file: str | None = None
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    kafka_username: str | None = None
    kafka_password: SecretStr | None = None
    read_token: SecretStr | None = None
    operator_token: SecretStr | None = None
    guard_bills: Annotated[int, Field(ge=0)] | Off = 10_000
    guard_zloty: Annotated[Decimal, Field(ge=0)] | Off = Decimal(1_000_000)
    batch_points: int = Field(default=250, ge=1, le=5_000)
    stall_seconds: int = Field(default=30, ge=1)
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"
    guard_typos: bool = True
    operators: SecretStr | None = None
    parties: str | None = None

    @field_validator("http")
    @classmethod
    def _host_and_port(cls, value: str) -> str:
        host, _, port = value.rpartition(":")
        if not (host and port.isdecimal() and int(port) < 65536):
            raise ValueError("must be host:port, such as 127.0.0.1:8080")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kafka_sasl_mechanism and not (self.kafka_username and self.kafka_password):
            raise ValueError("GASBILL_KAFKA_SASL_MECHANISM needs GASBILL_KAFKA_USERNAME and GASBILL_KAFKA_PASSWORD")
        if self.read_token and self.read_token == self.operator_token:
            raise ValueError("GASBILL_READ_TOKEN and GASBILL_OPERATOR_TOKEN must differ")
        tokens = [token.get_secret_value() for token in (self.read_token, self.operator_token) if token]
        tokens += [token for _, token in self.operator_tokens()]
        if not all(name and token for name, token in self.operator_tokens()) or len(set(tokens)) < len(tokens):
            raise ValueError("GASBILL_OPERATORS must list NAME:TOKEN, separated by commas, and no token twice")
        return self

    @classmethod
    def load(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            faults = (
                (f"GASBILL_{str(fault['loc'][0]).upper()}: " if fault["loc"] else "")
                + fault["msg"].removeprefix("Value error, ")
                for fault in error.errors()
            )
            raise Refused("; ".join(faults)) from None

    def topic(self, name: str) -> str:
        return f"{self.topic_prefix.removesuffix('.')}.{name}"

    @property
    def input_topics(self) -> list[str]:
        return [self.topic(name) for name in INPUT_TOPICS]

    @property
    def consumer_group(self) -> str:
        return self.topic("intake")

    @property
    def http_address(self) -> tuple[str, int]:
        host, _, port = self.http.rpartition(":")
        return host.strip("[]"), int(port)

    @property
    def has_tokens(self) -> bool:
        return bool(self.read_token or self.operator_token or self.operators)

    def operator_tokens(self) -> list[tuple[str, str]]:
        """Each operator's name and own token."""
        pairs = (one.partition(":") for one in self.operators.get_secret_value().split(",")) if self.operators else ()
        return [(name.strip(), token.strip()) for name, _, token in pairs]

    @property
    def is_guarded(self) -> bool:
        return (self.guard_bills, self.guard_zloty) != ("off", "off")

    def run_through(self, day: date) -> date:
        """How far that day's run bills."""
        return day - timedelta(self.grace_days)

    def database_url(self) -> str:
        if not self.database:
            raise Refused("set GASBILL_DATABASE to a PostgreSQL URL, such as postgresql://user@localhost/gasbill")
        return _usable_url(self.database)

    def kafka_servers(self) -> list[str]:
        if not self.kafka:
            raise Refused("set GASBILL_KAFKA to the bootstrap servers, such as localhost:9092")
        servers = [server.strip() for server in self.kafka.split(",")]
        if odd := [server for server in servers if server.count(":") == 1 and not server.partition(":")[2].isdecimal()]:
            raise Refused(f"GASBILL_KAFKA must list host:port, such as localhost:9092, not {odd[0]!r}")
        return servers


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


_WITH_PASSWORD = re.compile(r"(postgres(?:ql)?://[^:/]*:)(.*)(@[^@]*)", re.DOTALL)
_HOST = r"(?:[^:@/?,\[\]]*|\[[0-9A-Fa-f:.%\w]+\])(?::\d+)?"
_PLAIN_URL = re.compile(
    rf"postgres(?:ql)?://(?:[^@/?#\[\]]*@)?{_HOST}(?:,{_HOST})*(?:/[^?@]*)?(?:\?(?:\w+=[^&]*(?:&|$))*)?"
)


def _usable_url(url: str) -> str:
    """A password may be written as it is. The driver would take part of it for the port, and quote that in an error."""
    if not _PLAIN_URL.fullmatch(url) and (found := _WITH_PASSWORD.fullmatch(url)):
        url = found[1] + quote(found[2], safe="") + found[3]
    if not _PLAIN_URL.fullmatch(url):
        raise Refused("GASBILL_DATABASE must look like postgresql://user:password@host:5432/database")
    return url
