"""Takes records out of the envelopes that platforms put around them."""

import base64
import json
import re
from typing import Any

from stream_nnpc_connectors.interpret.names import is_random_id
from stream_nnpc_connectors.interpret.paths import Fields

# A record with none of these keys is not an envelope.
KEYS = frozenset(["payload", "Payload", "Messages", "MessageType", "after", "Value", "fields", "metrics"])
_TYPED_VALUE = re.compile(r"v|val|[Vv]alue|(int|long|float|double|boolean|string)_?[Vv]alue")
_TAG_NAMES = (
    "name",
    "Name",
    "tag",
    "tagName",
    "TagName",
    "resourceName",
    "DisplayName",
    "NodeId",
    "nodeId",
    "id",
    "alias",
    "n",
    "key",
)
_OPC_HEADER = frozenset(["DataSetWriterId", "SequenceNumber", "MessageType"])
_NOT_SIGNALS = re.compile(r"bdSeq$|(Node Control|Device Control|Properties)/")  # Sparkplug's own metrics


def unwrapped(record: Fields) -> list[Any] | None:
    """What a known envelope holds, which may be nothing. None if the record is not an envelope."""
    payload = record.get("payload")
    if "payload" in record and ("schema" in record or "protected" in record):  # Kafka Connect, Edge Impulse
        return [] if payload is None else [_embedded(payload) or payload]
    if inner := _embedded(payload):  # MQTT bridges and `kcat -J`
        source = record.get("key") or record.get("topic")
        return [{"source": source} | inner if type(inner) is dict and source else inner]
    if is_metric(record):
        tags, fields = record.get("tags") or {}, record["fields"]
        numbers = {name: each for name, each in fields.items() if type(each) not in (str, bool)}
        own = {"stream": series_key(record["name"], tags), "timestamp": record.get("timestamp"), "values": numbers}
        return [own | {"name": record["name"], "tags": tags}] if numbers else []
    if type(metrics := record.get("metrics")) is list and metrics and is_metric(metrics[0]):
        return metrics
    if "after" in record and "op" in record:  # Debezium
        return [] if record["after"] is None else [record["after"]]
    if type(topic := record.get("topic")) is dict and "edgeNodeId" in topic and type(payload) is dict:  # Sparkplug
        ids = (topic.get(each) for each in ("groupId", "edgeNodeId", "deviceId"))
        return [payload | {"source": "/".join(str(each) for each in ids if each)}]
    if "Value" in record and "NodeId" in record:  # OPC Publisher's samples
        return [{"tags": [_opc_tag(record.get("DisplayName") or record["NodeId"], record)]}]
    messages = record.get("Messages", record if type(record.get("Payload")) is dict else None)
    if type(messages) in (list, dict):  # OPC UA PubSub
        messages = messages if type(messages) is list else [messages]
        if "MessageType" in record or any(type(each) is dict and "Payload" in each for each in messages):
            # Without a header, a data set message is its payload alone. A keep-alive has no payload.
            with_headers = (
                each if "Payload" in each or _OPC_HEADER & each.keys() else {"Payload": each}
                for each in messages
                if type(each) is dict
            )
            return [_opc_data_set(record, each) for each in with_headers if each.get("Payload")]
    return [] if str(record.get("MessageType")).startswith("ua-") else None


def is_headerless_data_set(record: Fields) -> bool:
    """Whether it is OPC UA data values by name, as a publisher sends them with all headers turned off."""
    first = next(iter(record.values()))
    return type(first) is dict and "SourceTimestamp" in first and "Value" in first and "Value" not in record


def is_metric(record: Any) -> bool:
    """Whether it is a metric in Telegraf's JSON."""
    if not (type(record) is dict and type(record.get("name")) is str and type(record.get("fields")) is dict):
        return False
    tags = record.get("tags") or {}
    return type(tags) is dict and not any(isinstance(each, dict | list) for each in tags.values())


def series_key(measurement: str, tags: Fields) -> str:
    return ",".join([measurement, *(f"{tag}={tags[tag]}" for tag in sorted(tags))])


def as_tag(item: Fields) -> tuple[str, Fields] | None:
    """Reads an item of a tag list: one named measurement, as Kepware or Sparkplug sends it.

    Returns the key that holds the tag's name, and the item with its measurement under "value". That item is empty
    for Sparkplug's own metrics. Returns None if the item is not a tag.
    """
    name = next((key for key in _TAG_NAMES if item.get(key) and type(item[key]) is str), None)
    name = None if name == "id" and "v" not in item and is_random_id(item["id"]) else name
    values = [key for key in item if _TYPED_VALUE.fullmatch(key)]
    if name is None and type(item.get("alias", item.get("id"))) is int and values:
        name = "alias" if "alias" in item else "id" if values == ["v"] else None
    if name is None or not (values or item.get("isNull") or item.get("is_null")):
        return None
    value = next((item[key] for key in values if item[key] is not None), None)
    if _NOT_SIGNALS.match(str(item[name])):
        return name, {}
    quality = item.get("q", item.get("quality", item.get("Quality")))
    bad = type(value) is not bool and (quality is False or str(quality).lower().startswith("bad"))
    return name, {key: each for key, each in item.items() if key not in values} | {"value": None if bad else value}


def _embedded(payload: Any) -> Any:
    """JSON that was sent as a string, or as base64."""
    try:
        if type(payload) is str and payload.startswith(("eyJ", "W3s")):
            payload = base64.b64decode(payload).decode()
        return json.loads(payload) if type(payload) is str and payload.startswith(("{", "[")) else None
    except (ValueError, RecursionError):
        return None


def _opc_data_set(network: Fields, message: Fields) -> Fields:
    """A field with a status or time of its own is a tag, since a publisher sends only those that changed."""
    writer = message.get("DataSetWriterName") or message.get("DataSetWriterId")
    publisher = network.get("PublisherId", message.get("PublisherId"))
    source = "/".join(str(each) for each in (publisher, writer) if each is not None)
    head = {key: each for key, each in (("source", source), ("timestamp", message.get("Timestamp"))) if each}
    fields = message["Payload"] if type(message["Payload"]) is dict else {}
    if any(type(each) is dict and not each.keys().isdisjoint(("Value", "Body")) for each in fields.values()):
        return head | {"tags": [_opc_tag(name, each) for name, each in fields.items()]}
    return fields | head


def _opc_tag(name: Any, value: Any) -> Fields:
    time = status = None
    while type(value) is dict and not value.keys().isdisjoint(("Value", "Body", "Status", "StatusCode")):
        time = value.get("SourceTimestamp") or time or value.get("ServerTimestamp") or value.get("Timestamp")
        status = value.get("StatusCode", value.get("Status", status))
        value = value.get("Value", value.get("Body"))
    status = status.get("Code", status.get("Symbol")) if type(status) is dict else status
    bad = status >= 1 << 31 if type(status) is int else str(status).startswith("Bad")
    return {"name": str(name), "value": None if bad else value} | ({"timestamp": time} if time else {})
