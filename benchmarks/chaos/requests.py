"""An operator who merges, forgets and names regimes, and asks for new baselines, just before faults strike."""

import random
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from benchmarks.chaos.plant import Plant
from benchmarks.chaos.reader import LiveReader
from stream_nnpc.service.kafka.admin import rebaseline, send_request
from stream_nnpc.service.kafka.stored import Correction, NameRequest, Request
from stream_nnpc_connectors.kafka.options import KafkaOptions
from tests.service.harness import App


@dataclass
class Requests:
    """What the app was asked for, and so must have done once."""

    merged: list[tuple[int, int]] = field(default_factory=list)
    forgotten: list[int] = field(default_factory=list)
    names: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))  # by regime, oldest first
    rebaselined: Counter[str] = field(default_factory=Counter)
    baselines_from: dict[str, int] = field(default_factory=dict)  # the sample at which each steady stream had its own

    @property
    def corrected(self) -> set[int]:
        return {*self.forgotten, *(regime for pair in self.merged for regime in pair)}


class Operator:
    """Makes the calls that `stream-nnpc regimes` makes, but does not wait for the app to act on them."""

    def __init__(self, app: App, plant: Plant, reader: LiveReader, rng: random.Random) -> None:
        self._app, self._plant, self._reader, self._rng = app, plant, reader, rng
        self._kafka = KafkaOptions(bootstrap_servers=app.broker.servers)
        self._baselines_before = reader.baselines.copy()
        self.requests = Requests(
            baselines_from={name: reader.latest(name)["start"] for name in plant.streams("steady")}
        )

    def act(self) -> str:
        """Make one request, and say which. The cluster must be up."""
        rate = self._rng.choice(sorted(set(self._plant.rates.values())))
        actions = self._rng.sample([self._correct, self._name, self._rebaseline], 3)
        return next(filter(None, (action(rate) for action in actions)), "nothing")

    def _correct(self, rate: int) -> str | None:
        """Merge the two odd signals' regimes. Later forget the result, so that both are learned again."""
        streams, requests = self._plant.streams("odd", rate), self.requests
        one, other = map(self._reader.regime, streams)
        if one is None or other is None or {one, other} & set(requests.forgotten):
            return None
        if one != other and not {one, other} & requests.corrected:
            self._send(Correction(merge=(one, other)), streams[0])
            requests.merged.append((one, other))
            return f"merge {one},{other}"
        if one == other and one in requests.corrected:
            self._send(Correction(forget=one), streams[0])
            requests.forgotten.append(one)
            return f"forget {one}"
        return None

    def _name(self, rate: int) -> str | None:
        stream = self._rng.choice(self._plant.streams("steady", rate))
        if (regime := self._reader.regime(stream)) is None:
            return None
        name = f"state {regime}.{len(self.requests.names[regime])}"
        self._send(NameRequest(regime, name), stream)
        self.requests.names[regime].append(name)
        return f"name {regime}"

    def _rebaseline(self, rate: int) -> str | None:
        """Only a stream that has a baseline again since the last request, or two would look like one."""
        stream = self._rng.choice(self._plant.streams("steady", rate) + self._plant.streams("wearing", rate))
        learned = self._reader.baselines[stream] - self._baselines_before[stream]
        if learned < self.requests.rebaselined[stream]:
            return None
        rebaseline(self._kafka, self._app.id, [stream])
        self.requests.rebaselined[stream] += 1
        return f"rebaseline {stream}"

    def _send(self, request: Request, stream: str) -> None:
        send_request(self._kafka, self._app.id, request, 0, self._reader.latest(stream).get("kind"))
