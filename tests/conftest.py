"""Real servers for the tests. A server that cannot start fails its tests; nothing is skipped."""

from dataclasses import replace
from itertools import count

import asyncpg
import pytest

from projections.core.bills import pricing
from service import database
from service.garbage import collect_rarely
from service.local.postgres import Postgres
from service.local.tansu import Tansu
from service.settings import Settings
from tests.support.apache_kafka import ApacheKafka
from tests.support.deployment import Deployment
from tests.support.store import Store

_numbers = count(1)


def pytest_addoption(parser):
    parser.addoption("--apache-kafka", action="store_true", help="run the broker tests on Apache Kafka")


def pytest_collection_finish():
    """As `gasbill serve` does: rescanning all that was imported slows the property tests."""
    collect_rarely()


@pytest.fixture(autouse=True)
def no_outside_settings(monkeypatch):
    for name in Settings.model_fields:
        monkeypatch.delenv(f"GASBILL_{name.upper()}", raising=False)


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def broker(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("broker")
    with ApacheKafka(folder, secured=True) if request.config.getoption("--apache-kafka") else Tansu(folder) as server:
        yield server


@pytest.fixture
async def new_database(postgres):
    """Makes empty databases, and returns their URLs."""
    admin, names = await asyncpg.connect(postgres.url()), []

    async def create():
        names.append(f"test_{next(_numbers)}")
        await admin.execute(f"CREATE DATABASE {names[-1]}")
        return postgres.url(names[-1])

    yield create
    for name in names:
        await admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
    await admin.close()


@pytest.fixture
async def store(new_database):
    """A database that is set up, whose work the test does step by step."""
    settings = Settings(database=await new_database())
    async with database.session(settings, create=True) as connection:
        found = Store(settings, connection)
        yield found
        await found.close()


@pytest.fixture
async def deployment(new_database, broker, tmp_path):
    """A database and topics of its own, for real `gasbill serve` processes."""
    environment = {"GASBILL_DATABASE": await new_database(), "GASBILL_TOPIC_PREFIX": f"test{next(_numbers)}"}
    async with Deployment(tmp_path, environment | broker.environment()) as found:
        yield found


@pytest.fixture
def old_rule(monkeypatch):
    """A release whose fixed fee was 1 zł too low at odd-numbered points; `undo` installs today's."""
    real = pricing.recurring_lines

    def wrong(period, months):
        odd = int(period.point.name[2:]) % 2
        return [replace(x, net=x.net - 100 * odd * (x.charge == "distribution_fixed")) for x in real(period, months)]

    with monkeypatch.context() as patch:
        patch.setattr(pricing, "recurring_lines", wrong)
        yield patch
