"""How to reach Kafka. Light to import: the command line builds its flags from these fields."""

# ruff: noqa: RUF009 (`_setting` makes a dataclass field)
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from stream_nnpc_connectors.kafka.errors import Refused

_SERVER = re.compile(r"(?P<host>\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(?P<port>[0-9]{1,5}))?")
_PASSWORD_VARIABLE = "STREAM_NNPC_SASL_PASSWORD"
_KEY_PASSWORD_VARIABLE = "STREAM_NNPC_TLS_KEY_PASSWORD"


def _setting(default: Any, description: str, metavar: str | None = None) -> Any:
    return field(default=default, repr=False, metadata={"help": description, "metavar": metavar})


@dataclass(frozen=True, kw_only=True)
class KafkaOptions:
    bootstrap_servers: str = field(metadata={"help": "Kafka brokers, as HOST:PORT,HOST:PORT.", "metavar": "HOSTS"})
    kafka: tuple[str, ...] = _setting((), "Any kafka-python client setting. Repeat it for more.", "KEY=VALUE")
    tls: bool = _setting(False, "Connect with TLS. Any --tls-* file implies it.")
    tls_ca_file: Path | None = _setting(None, "Certificates to trust, in PEM. Default: the system's.", "FILE")
    tls_cert_file: Path | None = _setting(None, "A client certificate, in PEM.", "FILE")
    tls_key_file: Path | None = _setting(None, f"Its key. A password for it goes in {_KEY_PASSWORD_VARIABLE}.", "FILE")
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = _setting(None, "Log in with SASL.")
    sasl_username: str | None = _setting(None, "The SASL user.", "NAME")
    sasl_password_file: Path | None = _setting(None, f"Holds the SASL password. Or set {_PASSWORD_VARIABLE}.", "FILE")

    def __post_init__(self) -> None:
        self._check_servers()
        if any("=" not in pair for pair in self.kafka):
            raise ValueError("--kafka takes KEY=VALUE, such as --kafka compression_type=gzip")
        for name in ("tls_ca_file", "tls_cert_file", "tls_key_file", "sasl_password_file"):
            if (path := getattr(self, name)) is not None and not os.path.isfile(path):
                raise ValueError(f"--{name.replace('_', '-')}: there is no file {path}")
        if self.tls_key_file and not self.tls_cert_file:
            raise ValueError("--tls-key-file needs --tls-cert-file")
        if (self.sasl_username or self.sasl_password_file) and not (
            self.sasl_mechanism or "sasl_mechanism" in self.overrides
        ):
            raise ValueError("a SASL user or password needs --sasl-mechanism")

    def _check_servers(self) -> None:
        if not self.addresses:
            raise ValueError("--bootstrap-servers names no broker")

    @property
    def addresses(self) -> list[tuple[str, int]]:
        found = []
        for server in self.bootstrap_servers.replace(",", " ").split():
            match = _SERVER.fullmatch(server)
            if not match or not 0 < int(match["port"] or 9092) < 65536:
                raise ValueError("--bootstrap-servers takes HOST:PORT,HOST:PORT, with no scheme, user or path")
            found.append((match["host"].strip("[]"), int(match["port"] or 9092)))
        return found

    @property
    def overrides(self) -> dict[str, str]:
        """The --kafka settings. Java's dotted spelling of a key is taken too."""
        pairs = (pair.partition("=") for pair in self.kafka)
        return {re.sub(r"[.-]", "_", key.strip()): value for key, _, value in pairs}

    def connection(self) -> dict[str, Any]:
        """The kafka-python settings that the flags stand for. Secrets are read afresh, so they can be rotated."""
        tls = self.tls or self.tls_ca_file or self.tls_cert_file
        sasl = self.sasl_mechanism or "sasl_mechanism" in self.overrides
        settings = {
            "bootstrap_servers": self.bootstrap_servers.replace(",", " ").split(),
            "security_protocol": ("SASL_" if sasl else "") + ("SSL" if tls else "PLAINTEXT"),
            "ssl_cafile": self.tls_ca_file and str(self.tls_ca_file),
            "ssl_certfile": self.tls_cert_file and str(self.tls_cert_file),
            "ssl_keyfile": self.tls_key_file and str(self.tls_key_file),
            "ssl_password": os.environ.get(_KEY_PASSWORD_VARIABLE),
            "sasl_mechanism": self.sasl_mechanism,
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self._password(),
        }
        return {key: value for key, value in settings.items() if value}

    def _password(self) -> str | None:
        if self.sasl_password_file is None:
            return os.environ.get(_PASSWORD_VARIABLE)
        try:
            return self.sasl_password_file.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except OSError as error:
            raise Refused(f"cannot read {self.sasl_password_file}: {error.strerror}") from None
        except UnicodeDecodeError:
            raise Refused(f"{self.sasl_password_file} is not UTF-8 text") from None


@dataclass(frozen=True, kw_only=True)
class OptionalKafkaOptions(KafkaOptions):
    """For commands that also work without Kafka: `bootstrap_servers` may be empty."""

    bootstrap_servers: str = _setting("", "Kafka brokers, as HOST:PORT,HOST:PORT.", "HOSTS")

    def _check_servers(self) -> None:
        if self.bootstrap_servers:
            super()._check_servers()
