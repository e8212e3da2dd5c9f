"""gasbill in a database that it does not have to itself."""

import asyncio
from urllib.parse import unquote, urlsplit

import asyncpg
import pytest

from service import database
from service.errors import Refused
from service.settings import Settings
from tests.support.events import calorific, january, run
from tests.support.pgbouncer import PgBouncer
from tests.support.store import Store, billed, command

TABLES_IN_PUBLIC = (
    "SELECT array_agg(relname ORDER BY relname) FROM pg_class WHERE relnamespace = 'public'::regnamespace"
)


@pytest.fixture
async def neighbour(new_database):
    """Another application's connection, and its database's URL."""
    connection = await asyncpg.connect(url := await new_database())
    await connection.execute("CREATE TABLE migrations (version integer); INSERT INTO migrations VALUES (99)")
    yield connection, url
    await connection.close()


async def bills_january(settings):
    async with database.session(settings, create=True) as connection:
        assert [document["data"]["gross"] for document in await billed(Store(settings, connection))] == ["216.02"]


async def test_it_works_beside_another_applications_migrations_table(neighbour):
    other, url = neighbour
    await bills_january(Settings(database=url))
    assert "216.02" in await command({"GASBILL_DATABASE": url}, "bills")
    assert await other.fetchval("SELECT array_agg(version) FROM migrations") == [99]


@pytest.mark.parametrize("named_in", ["setting", "search path"])
async def test_in_its_own_schema_it_leaves_public_alone(neighbour, named_in):
    other, url = neighbour
    await other.execute("CREATE TABLE bills (id integer); CREATE TABLE events (id integer)")
    environment = {"GASBILL_DATABASE": url, "GASBILL_DATABASE_SCHEMA": "billing"}
    if named_in == "search path":
        await other.execute("CREATE SCHEMA billing")
        environment = {"GASBILL_DATABASE": f"{url}?search_path=billing,public"}
    await bills_january(Settings(**{name[8:].lower(): value for name, value in environment.items()}))
    await other.execute("DROP TABLE billing.bills")
    await command(environment, "rebuild")
    assert "216.02" in await command(environment, "bills")
    assert await other.fetchval(TABLES_IN_PUBLIC) == ["bills", "events", "migrations"]
    assert await other.fetchval("SELECT count(*) FROM pg_proc WHERE pronamespace = 'public'::regnamespace") == 0


@pytest.mark.parametrize("schema", [None, "billing"])
async def test_several_processes_can_set_it_up_at_once(neighbour, schema):
    settings = Settings(database=neighbour[1], database_schema=schema)
    connections = [await database.connect(settings) for _ in range(3)]
    await asyncio.gather(*map(database.set_up, connections))
    await asyncio.gather(*(connection.close() for connection in connections))
    await bills_january(settings)


@pytest.mark.parametrize("table", ["bills", "events"])
async def test_a_table_name_that_is_taken_is_refused_with_the_way_out(neighbour, table):
    other, url = neighbour
    await other.execute(f"CREATE TABLE {table} (id integer)")
    refusal = await command({"GASBILL_DATABASE": url}, "serve", "--roles", "worker", code=2)
    assert f'"{table}" already exists' in refusal and "GASBILL_DATABASE_SCHEMA" in refusal
    assert await other.fetchval(TABLES_IN_PUBLIC) == [table, "migrations"]


@pytest.mark.parametrize("password", ["se/cret", "se@cret", "12/se@c:r?e#t", "se[cret", "secret"])
def test_a_password_may_be_written_as_it_is(password):
    url = urlsplit(Settings(database=f"postgresql://user:{password}@host:5/gas?sslmode=require").database_url())
    assert (unquote(url.password), url.hostname, url.port, url.path) == (password, "host", 5, "/gas")


@pytest.mark.parametrize(
    "url",
    [
        "postgres://u:se%2Fcret@h/d",
        "postgresql://h:5/d?user=a@b",
        "postgresql:///d?host=/run",
        "postgresql://a:1,[::1]:2/d",
    ],
)
def test_a_standard_url_is_left_as_it_is(url):
    assert Settings(database=url).database_url() == url


@pytest.mark.parametrize("url", ["postgresql://u:secret/d", "host=h password=secret", "postgresql://u:secret@h:x/d"])
def test_a_malformed_url_is_refused_without_being_quoted(url):
    with pytest.raises(Refused, match="must look like") as refusal:
        Settings(database=url).database_url()
    assert "secret" not in str(refusal.value)


@pytest.mark.pgbouncer
async def test_the_service_works_behind_pgbouncer_with_an_awkward_password(deployment, postgres, tmp_path):
    with PgBouncer(tmp_path, postgres, {"gasbill": "se/cr@et"}) as pooler:
        url = deployment.settings.database.replace(f":{postgres.port}/", f":{pooler.port}/")
        await deployment.serve(database=url.replace("gasbill@", "gasbill:se/cr@et@"))
        await deployment.send(*january(), *calorific("2025-01"))
        await deployment.settled()
        await deployment.send(run("2025-02-01"))
        await deployment.settled()
        assert [document["data"]["gross"] for document in await deployment.published()] == ["216.02"]
        refusal = await command({"GASBILL_DATABASE": url.replace("gasbill@", "gasbill:wr/ong@")}, "status", code=3)
        assert "wr/ong" not in refusal and "authentication failed" in refusal
