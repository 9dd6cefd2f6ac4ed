"""How messages are read, and the limits on them."""

# ruff: noqa: RUF009 (`setting` makes a dataclass field)
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from stream_nnpc_connectors.input_options import InputOptions, setting

Format = Literal["json", "influx", "telegraf", "senml", "f32le", "s16le", "avro"]


@dataclass(frozen=True, kw_only=True)
class FormatOptions(InputOptions):
    format: Format = setting("json", "How message values are encoded.")
    channels: int = setting(1, "Interleaved channels in an f32le or s16le message.")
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
        for name in ("channels", "max_message_bytes", "max_channels", "max_name_length"):
            if getattr(self, name) < 1:
                raise ValueError(f"{name} must be 1 or more, not {getattr(self, name)}")
        if self.channels > self.max_channels:
            raise ValueError(f"channels is {self.channels}, above max_channels ({self.max_channels})")
        if self.channels != 1 and self.format not in ("f32le", "s16le"):
            raise ValueError(f"--channels is for f32le and s16le; {self.format} messages say what they hold")
        if self.format == "avro" and not (self.schema or self.schema_registry):
            raise ValueError("--format avro needs --schema FILE or --schema-registry URL")
        if self.schema and self.format != "avro":
            raise ValueError("--schema is for --format avro; JSON needs no schema")
        if self.schema_registry is not None:
            if not self.schema_registry.startswith(("http://", "https://")):
                raise ValueError("--schema-registry must start with http:// or https://")
            if "@" in self.schema_registry:
                raise ValueError("keep the password out of --schema-registry: use --schema-registry-auth-file")
