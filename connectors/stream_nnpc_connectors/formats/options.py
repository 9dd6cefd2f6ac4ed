"""How messages are read, and the limits on them."""

# ruff: noqa: RUF009 (`setting` makes a dataclass field)
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from stream_nnpc_connectors.input_options import InputOptions, listed, setting

Format = Literal["json", "influx", "telegraf", "senml", "f32le", "s16le", "avro"]


@dataclass(frozen=True, kw_only=True)
class FormatOptions(InputOptions):
    format: Format = setting("json", "How message values are encoded.")
    schema: Path | None = setting(None, "The Avro schema that messages were written with.", "FILE")
    schema_registry: str | None = setting(None, "A Confluent schema registry to fetch Avro schemas from.", "URL")
    schema_registry_auth_file: Path | None = setting(
        None, "A file holding USER:PASSWORD for the registry. Or set STREAM_NNPC_SCHEMA_REGISTRY_AUTH.", "FILE"
    )
    max_message_bytes: int = setting(4 << 20, "Larger messages are rejected.")
    max_channels: int = setting(64, "Streams with more channels are rejected.")
    max_name_length: int = setting(256, "Longer stream and channel names are rejected.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("max_message_bytes", "max_channels", "max_name_length"):
            if (value := getattr(self, name)) is not None and value < 1:
                raise ValueError(f"{name} must be 1 or more, not {value}")
        if self.channels and self.channels > self.max_channels:
            raise ValueError(f"channels is {self.channels}, above max_channels ({self.max_channels})")
        if self.channels and self.format == "senml":
            raise ValueError("senml messages name their channels, so use --columns, not --channels")
        fields = self.stream_field or self.value_field or self.rate_field or self.time_field not in (None, "none")
        if fields and self.is_raw:
            raise ValueError(f"{self.format} messages have no fields: the key names the stream")
        if self.format == "avro" and not (self.schema or self.schema_registry):
            raise ValueError("--format avro needs --schema FILE or --schema-registry URL")
        if self.schema and self.format != "avro":
            raise ValueError("--schema is for --format avro; JSON needs no schema")
        if self.schema_registry is not None:
            if not self.schema_registry.startswith(("http://", "https://")):
                raise ValueError("--schema-registry must start with http:// or https://")
            if "@" in self.schema_registry:
                raise ValueError("keep the password out of --schema-registry: use --schema-registry-auth-file")

    @property
    def is_raw(self) -> bool:
        return self.format in ("f32le", "s16le")

    @property
    def is_sparse(self) -> bool:
        """Whether the format has no null, and so leaves out a channel whose value is missing."""
        return self.format in ("influx", "telegraf", "senml")

    @property
    def sparse_channels(self) -> list[str]:
        """The chosen channels of a sparse format, in which --value-field and --columns mean the same."""
        return [each.removeprefix("fields.") for each in listed(self.columns or self.value_field)]
