"""Fetches schemas from a Confluent schema registry."""

import base64
import http.client
import json
import os
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path
from typing import Any

from stream_nnpc_connectors.errors import Unavailable, Unreadable

_AUTH_VARIABLE = "STREAM_NNPC_SCHEMA_REGISTRY_AUTH"
_TIMEOUT_SECONDS = 3.0
MAX_RESPONSE_BYTES = 4 << 20
_NOT_FOUND = (40401, 40402, 40403)  # the registry's own codes: no such subject, version or schema


class SchemaRegistry:
    def __init__(self, url: str, auth_file: Path | None) -> None:
        self.url = url.rstrip("/")
        try:
            secret = auth_file.read_bytes().strip() if auth_file else os.fsencode(os.environ.get(_AUTH_VARIABLE, ""))
        except OSError as error:
            raise Unreadable(f"--schema-registry-auth-file {auth_file}: {error.strerror}") from None
        if secret and b":" not in secret:
            raise Unreadable(f"{auth_file or _AUTH_VARIABLE} must hold USER:PASSWORD")
        self._authorization = "Basic " + base64.b64encode(secret).decode() if secret else None

    def by_id(self, schema_id: int) -> dict[str, Any] | None:
        """The registry's entry, or None if it says that there is none."""
        # Ids are signed. For a larger one, a registry answers as if the URL were wrong, which would halt the input.
        return self._get(f"/schemas/ids/{schema_id}") if schema_id < 2**31 else None

    def by_subject(self, subject: str, version: int) -> dict[str, Any] | None:
        return self._get(f"/subjects/{urllib.parse.quote(subject, safe='')}/versions/{version}")

    def _get(self, path: str) -> dict[str, Any] | None:
        try:
            request = urllib.request.Request(self.url + path)
            if self._authorization:
                request.add_unredirected_header("Authorization", self._authorization)
            with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as answer:
                body = answer.read(MAX_RESPONSE_BYTES)
        except urllib.error.HTTPError as error:
            with error:
                if error.code == 404 and _error_code(error) in _NOT_FOUND:
                    return None
            advice = f"check {_AUTH_VARIABLE} or its file" if error.code in (401, 403) else "check --schema-registry"
            raise Unavailable(f"the schema registry at {self.url} answered {error.code}; {advice}") from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            raise Unavailable(f"the schema registry at {self.url} cannot be reached: {cause}") from None
        if not isinstance((entry := _json_object(body)).get("schema"), str):
            raise Unavailable(f"{self.url} does not answer like a schema registry; check --schema-registry")
        return entry


def _error_code(error: urllib.error.HTTPError) -> Any:
    try:
        return _json_object(error.read(MAX_RESPONSE_BYTES)).get("error_code")
    except (OSError, http.client.HTTPException):
        return None


def _json_object(body: bytes) -> dict[str, Any]:
    try:
        found = json.loads(body)
    except (ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}
