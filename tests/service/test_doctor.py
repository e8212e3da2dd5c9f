"""`gasbill doctor`."""

import json

import pytest

from service.local.processes import free_port
from tests.support import estate
from tests.support.store import command


def failures(output):
    return {finding["about"]: finding["says"] for finding in json.loads(output) if finding["verdict"] == "failure"}


async def test_it_names_both_servers_when_neither_answers():
    address = f"127.0.0.1:{free_port()}"
    environment = {"GASBILL_DATABASE": f"postgresql://u:se/cret@{address}/d", "GASBILL_KAFKA": address}
    output = await command(environment, "doctor", "--json", code=1)
    assert failures(output).keys() == {"PostgreSQL", "Kafka"}
    assert "cret" not in output


@pytest.mark.broker
async def test_the_topics_that_gasbill_creates_pass(deployment):
    await deployment.serve()
    assert failures(await deployment.command("doctor", "--json")) == {}


@pytest.mark.broker
@pytest.mark.apache_kafka
async def test_it_says_what_to_change(deployment):
    deployment.environment["GASBILL_DATABASE"] += "?synchronous_commit=off"
    await estate.configure(deployment, "bills", cleanup_policy="compact")
    await estate.configure(deployment, "notices", max_message_bytes=262_144)
    await estate.configure(deployment, "readings", retention_ms=3_600_000)
    output, topic = await deployment.command("doctor", "--json", code=1), deployment.settings.topic
    found = failures(output)
    assert found.keys() == {"synchronous_commit", topic("bills"), topic("notices")}
    assert "cleanup.policy=delete" in found[topic("bills")]
    assert "retention.ms is 0.0 days" in output


@pytest.mark.parametrize("address", ["127.0.0.1:9O92", "PLAINTEXT://127.0.0.1"])
async def test_a_mistyped_address_is_named(address):
    assert (
        "must list host:port"
        in failures(await command({"GASBILL_KAFKA": address}, "doctor", "--json", code=1))["Kafka"]
    )
