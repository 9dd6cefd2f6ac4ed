"""Avro records, bare or in Confluent's framing, with the schema from a file or a registry."""

import io
import json
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import fastavro

from stream_nnpc_connectors.errors import Rejected, Unavailable, Unreadable
from stream_nnpc_connectors.formats.json_format import Json
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.formats.registry import SchemaRegistry
from stream_nnpc_connectors.interpret.messages import MessageReader
from stream_nnpc_connectors.interpret.reading import FRAME_BYTES, Part, Reading
from stream_nnpc_connectors.report import InputReport

MAX_SCHEMAS = 1024  # in each cache
_RETRY_SECONDS = 30.0  # The wait before asking the registry again about an id that had no usable schema.
MAX_REFERENCE_DEPTH = 16
_JSON_SCHEMA = object()  # Stands for any JSON Schema, since JSON is decoded without it.


class Avro:
    def __init__(self, options: FormatOptions, report: InputReport) -> None:
        self._records, self._json = MessageReader(options, report), Json(options, report)
        self._schema = _load(options.schema) if options.schema else None
        url = options.schema_registry
        self._registry = SchemaRegistry(url, options.schema_registry_auth_file) if url else None
        self._schemas: dict[int, Any] = {}
        self._failures: dict[int, tuple[float, str]] = {}

    def decode(self, key: bytes | None, value: bytes) -> Reading | Iterable[Part]:
        framed = value[0] == 0 and len(value) >= FRAME_BYTES
        if framed and self._registry:
            schema = self._schema_of(self._registry, int.from_bytes(value[1:FRAME_BYTES]))
            if schema is _JSON_SCHEMA:
                return self._json.decode_any(key, value)
            record = _read(value[FRAME_BYTES:], schema)
        elif self._schema is None:
            raise Rejected("malformed", "the message is not in Confluent's framing; give its schema with --schema")
        else:
            try:
                record = _read(value[FRAME_BYTES:] if framed else value, self._schema)
            except Rejected:
                if not framed:
                    raise
                record = _read(value, self._schema)  # a bare record may start with a zero too
        return self._records.parts(key, record)

    def _schema_of(self, registry: SchemaRegistry, schema_id: int) -> Any:
        if schema_id in self._schemas:
            return self._schemas[schema_id]
        until, detail = self._failures.get(schema_id, (0.0, ""))
        if not detail or time.monotonic() >= until:
            for cache in (self._schemas, self._failures):
                if len(cache) >= MAX_SCHEMAS:
                    del cache[next(iter(cache))]
            try:
                self._schemas[schema_id] = _parsed(registry, registry.by_id(schema_id), {}, MAX_REFERENCE_DEPTH)
                return self._schemas[schema_id]
            except Unavailable:
                raise
            except Exception as error:  # fastavro raises many kinds
                detail = f"schema {schema_id} at {registry.url} cannot be used: {error}"[:300]
                self._failures[schema_id] = time.monotonic() + _RETRY_SECONDS, detail
        raise Rejected("schema", detail)


def _parsed(registry: SchemaRegistry, entry: dict[str, Any] | None, named: dict[str, Any], depth: int) -> Any:
    if entry is None:
        raise ValueError("the registry does not have it")
    if (kind := entry.get("schemaType") or "AVRO") == "JSON":
        return _JSON_SCHEMA
    if kind != "AVRO" or not depth:
        raise ValueError(f"it is {kind}, not Avro or JSON" if depth else "its references go too deep")
    for reference in entry.get("references") or ():
        if reference["name"] not in named:
            _parsed(registry, registry.by_subject(reference["subject"], reference["version"]), named, depth - 1)
    return _wrapped(json.loads(entry["schema"]), named)


def _wrapped(schema: Any, named: dict[str, Any]) -> Any:
    """The schema as the only field of a record, which has the same binary encoding.

    fastavro keeps referenced types only with a record, so it cannot read a top-level union or array of them.
    """
    wrapper = {"type": "record", "name": f"__Message{len(named)}", "fields": [{"name": "body", "type": schema}]}
    return fastavro.parse_schema(wrapper, named)


def _load(path: Path) -> Any:
    try:
        return _wrapped(json.loads(path.read_bytes()), {})
    except OSError as error:
        raise Unreadable(f"--schema {path}: {error.strerror}") from None
    except (UnicodeError, json.JSONDecodeError) as error:
        raise Unreadable(f"--schema {path} is not an Avro schema, which is JSON in UTF-8: {error}") from None
    except fastavro.schema.UnknownType as error:
        raise Unreadable(f"--schema {path} is not an Avro schema: unknown type in {str(error)[:100]}") from None
    except Exception as error:  # fastavro raises many kinds
        raise Unreadable(f"--schema {path} is not an Avro schema: {error}") from None


def _read(data: bytes, schema: Any) -> Any:
    source = io.BytesIO(data)
    try:
        message: Any = fastavro.schemaless_reader(source, schema)
    except Exception as error:  # fastavro raises many kinds
        raise Rejected("malformed", f"the message does not fit its Avro schema ({type(error).__name__})") from None
    if left := len(data) - source.tell():
        raise Rejected("malformed", f"the message does not fit its Avro schema: {left} bytes are left over")
    return message["body"]
