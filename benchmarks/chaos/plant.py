"""The sensors of the fault benchmark. Each stream's name says what it is there to show."""

import itertools
import threading
from collections.abc import Iterator

import msgspec
import numpy as np
from kafka import KafkaProducer

from stream_nnpc_connectors.kafka.clients import discard
from tests.service.sensors import HOP, USUAL, signal
from tests.service.verifier import UNJUDGED
from tests.wear.lives import machine, ramp, worn

INTERVAL = 0.5  # seconds between a stream's messages
SPELL = 6000  # samples, after which a switching stream goes on to the next signal
WEAR_CYCLE = np.concatenate([ramp(40, 40, 9), np.full(30, 9.0)])  # in dB; then the machine is repaired
ODD = ("rattle", "squeal")  # the signals whose regimes the operator merges and forgets
ROLES = {"switching": 3, "steady": 2, "wearing": 1, "odd": len(ODD), "trickling": 1}  # streams at each rate


def signals_of(stream: str, rng: np.random.Generator) -> Iterator[tuple[bytes, list[int]]]:
    """One stretch of the stream after another: which signal it holds, and its samples."""
    role, number = stream.partition("@")[0].split("-")
    for spell in itertools.count(int(number), step=int(role == "switching")):
        if role == "wearing":
            life = worn(machine(np.ones(len(WEAR_CYCLE)), rng), WEAR_CYCLE, rng)
            yield UNJUDGED, (100 * life).round().astype(int).tolist()
        else:
            truth = ODD[spell] if role == "odd" else USUAL[spell % len(USUAL)]
            yield truth.encode(), signal(truth, SPELL, rng).tolist()


class Plant:
    """Sends blocks of any size, with bad messages among them, until stopped. Each of `rates` is a kind of sensor."""

    def __init__(self, servers: str, topic: str, rates: list[int], seed: int) -> None:
        self._topic, self._rng = topic, np.random.default_rng(seed)
        self.rates = {f"{role}-{n}@{rate}": rate for rate in rates for role in ROLES for n in range(ROLES[role])}
        self._signals = {name: signals_of(name, self._rng) for name in self.rates}
        self._ahead = {name: (b"", []) for name in self.rates}
        self._producer = KafkaProducer(
            bootstrap_servers=servers,
            linger_ms=20,
            request_timeout_ms=3000,
            reconnect_backoff_max_ms=500,
            metadata_max_age_ms=2000,
            max_block_ms=600_000,
            delivery_timeout_ms=600_000,
        )
        self._over, self._thread = threading.Event(), threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def streams(self, role: str, rate: int | None = None) -> list[str]:
        return [name for name, own in self.rates.items() if name.startswith(role) and rate in (None, own)]

    def stop(self) -> None:
        self._over.set()
        self._thread.join()
        self._producer.flush(120)

    def close(self) -> None:
        self._over.set()
        discard(self._producer)

    def _run(self) -> None:
        while not self._over.wait(INTERVAL):
            for name, rate in self.rates.items():
                if not self._ahead[name][1]:
                    self._ahead[name] = next(self._signals[name])
                truth, ahead = self._ahead[name]
                count = self._rng.integers(1, 8 if name.startswith("trickling") else 8 * HOP)
                values, ahead[:count] = ahead[:count], []
                message = msgspec.json.encode({"values": values, "rate": rate})
                self._producer.send(self._topic, message, name.encode(), [("truth", truth)])
            if self._rng.random() < 0.2:
                self._producer.send(self._topic, b"not JSON " + self._rng.bytes(8), self._rng.bytes(4))
