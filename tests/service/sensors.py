"""Simulated sensors that write JSON to a topic. Each message's `truth` header says which signal it holds."""

import threading

import msgspec
import numpy as np
from kafka import KafkaProducer
from scipy.signal import lfilter

LENGTH, HOP = 256, 64
FLAGS = ("--segment-length", LENGTH)
_POLES = {"hum": 0.15, "whine": 0.5, "hiss": 0.85, "rattle": 0.32, "squeal": 0.68}
USUAL = ("hum", "whine", "hiss")


def signal(kind, count, rng):
    noise = rng.standard_normal(count + 64)
    return (10 * lfilter([1.0], [1.0, -1.8 * np.cos(_POLES[kind] * np.pi), 0.81], noise)[64:]).round().astype(int)


class Sensors:
    """With `spell`, each stream moves to the next usual signal every so many samples."""

    def __init__(self, broker, topic, streams=6, *, spell=None, seed=0, prefix="sensor"):
        self.topic, self._spell, self._rng = topic, spell, np.random.default_rng(seed)
        self.kinds = {f"{prefix}-{number}": USUAL[number % len(USUAL)] for number in range(streams)}
        self.sent = dict.fromkeys(self.kinds, 0)
        self._ahead = {name: [] for name in self.kinds}
        self._producer = KafkaProducer(
            bootstrap_servers=broker.servers, linger_ms=10, reconnect_backoff_max_ms=500, metadata_max_age_ms=500
        )
        self._over, self._thread = threading.Event(), None

    @property
    def segments(self):
        return sum(max(0, (count - LENGTH) // HOP + 1) for count in self.sent.values())

    def raw(self, key, value, **options):
        return self._producer.send(self.topic, value, key, **options)

    def block(self, name, count, **options):
        ahead, kind = self._ahead[name], self.kinds[name]
        if self._spell:
            count = min(count, self._spell - self.sent[name] % self._spell)
        if len(ahead) < count:
            ahead += signal(kind, max(count, 4096), self._rng).tolist()
        values, ahead[:count] = ahead[:count], []
        self.raw(name.encode(), msgspec.json.encode({"values": values}), headers=[("truth", kind.encode())], **options)
        self.sent[name] += count
        if self._spell and self.sent[name] % self._spell == 0:
            self.switch(name, USUAL[(USUAL.index(kind) + 1) % len(USUAL)])

    def switch(self, name, kind):
        self.kinds[name], self._ahead[name] = kind, []

    def send(self, rounds, size=LENGTH):
        for _ in range(rounds):
            for name in self.kinds:
                self.block(name, size)
        self.flush()

    def flush(self):
        self._producer.flush(120)

    def flow(self, every=0.05):
        """Keep sending blocks of any size, with bad messages among them. A third of the streams only trickle."""

        def keep_sending():
            while not self._over.wait(every):
                for number, name in enumerate(self.kinds):
                    self.block(name, int(self._rng.integers(1, 4 if number % 9 >= 6 else 2 * HOP)))
                if self._rng.random() < 0.1:
                    self.raw(self._rng.bytes(4), b"not JSON " + self._rng.bytes(8))

        self._thread = threading.Thread(target=keep_sending, daemon=True)
        self._thread.start()
        return self

    def stop(self):
        self._over.set()
        if self._thread:
            self._thread.join()
        self.flush()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        self._producer.close(5)
