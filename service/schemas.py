"""The AsyncAPI document and the JSON Schemas, generated from the models."""

from typing import Any

from pydantic import BaseModel

from events.envelope import Json
from events.outputs import OUTPUTS
from events.payloads import PAYLOADS
from service.settings import INPUT_TOPICS, OUTPUT_TOPICS

_TYPES: dict[str, tuple[str, type[BaseModel]]] = {kind: (m.topic, m) for kind, m in PAYLOADS.items()} | dict(OUTPUTS)


def _plain(schema: Any) -> Any:
    """Without the generated titles."""
    if isinstance(schema, dict):
        return {key: _plain(value) for key, value in schema.items() if not (key == "title" and isinstance(value, str))}
    return [_plain(item) for item in schema] if isinstance(schema, list) else schema


def event_schema(kind: str) -> Json:
    data = _plain(_TYPES[kind][1].model_json_schema(ref_template="#/definitions/{model}"))
    definitions = data.pop("$defs", {})
    for schema in (data, *definitions.values()) if kind in OUTPUTS else ():
        schema.pop("additionalProperties", None)  # later releases may add fields
    text = {"type": "string", "minLength": 1}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": kind,
        "description": data.pop("description", ""),
        "type": "object",
        "required": ["specversion", "id", "source", "type", "subject", "time", "data"],
        "properties": {
            "specversion": {"const": "1.0"},
            **dict.fromkeys(("id", "source", "subject"), text),
            "type": {"const": kind},
            "time": {"type": "string", "format": "date-time"},
            "data": data,
        },
        **({"definitions": definitions} if definitions else {}),
    }


def asyncapi() -> Json:
    topics = {
        topic: [kind for kind, (own, _) in _TYPES.items() if own == topic] for topic in INPUT_TOPICS + OUTPUT_TOPICS
    }
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "gasbill",
            "version": "1",
            "description": "CloudEvents 1.0 over Kafka. Any input type is accepted on any input topic, under any key.",
        },
        "defaultContentType": "application/cloudevents+json",
        "channels": {
            topic: {
                "address": f"gasbill.{topic}",
                "messages": {k: {"$ref": f"#/components/messages/{k}"} for k in kinds},
            }
            for topic, kinds in topics.items()
        },
        "operations": {
            topic: {
                "action": "receive" if topic in INPUT_TOPICS else "send",
                "channel": {"$ref": f"#/channels/{topic}"},
            }
            for topic in topics
        },
        "components": {"messages": {kind: {"name": kind, "payload": {"$ref": f"./{kind}.json"}} for kind in _TYPES}},
    }


def files() -> dict[str, Json]:
    return {"asyncapi.json": asyncapi()} | {f"{kind}.json": event_schema(kind) for kind in _TYPES}
