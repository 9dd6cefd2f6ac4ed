"""What earlier releases left in Kafka can be gone on from, and what cannot is refused."""

import json
import re
from pathlib import Path

import pytest
from msgspec.structs import replace

from stream_nnpc import Settings
from stream_nnpc.pipeline.output import ModelUpdate
from stream_nnpc.pipeline.stream_state import Snapshot
from stream_nnpc.regimes.offers import Offers
from stream_nnpc.regimes.serialization import StoredDataError, seal
from stream_nnpc.service.kafka import bootstrap, stored
from stream_nnpc.service.kafka.admin import write_one
from stream_nnpc.service.kafka.model_topic import ModelTopicState
from stream_nnpc.service.options import RunOptions
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.kafka.clients import Clients
from stream_nnpc_connectors.kafka.options import KafkaOptions
from tests.service.checks import assert_exactly_once, learned_model, refusal
from tests.service.harness import ROOT, App
from tests.service.recorded import FLAGS, load, put_back
from tests.service.sensors import LENGTH, Sensors

SAMPLES = sorted((Path(__file__).parent / "stored").iterdir())
KINDS = {kind.magic: kind for kind in stored.Versioned.__subclasses__()} | {b"NNPO": Offers}


def sealed_values():
    for path in SAMPLES:
        recorded = load(path)
        for _, value, _ in recorded["state"] + recorded["models"] + recorded["offers"]:
            yield value if value[:4] in KINDS else value[2:]  # after the number of parts
    yield (ROOT / "tests/wear/stored/rebaseline-1.bin").read_bytes()
    yield from (path.read_bytes() for path in (Path(__file__).parent / "stored_values").iterdir())


def test_every_kind_has_a_sample_in_the_format_that_is_written_and_documented():
    sampled, written = set(), set()
    for value in sealed_values():
        read = KINDS[value[:4]].from_bytes(value)
        sampled |= {value[:6], getattr(read, "model", value)[:6]}
        written.add(read.to_bytes()[:6])
    assert {head[:4] for head in written} == KINDS.keys()
    assert written <= sampled
    rows = re.findall(r"^\| `(NNP.)` \| (\d+) \|", (ROOT / "docs" / "delivery.md").read_text(), re.MULTILINE)
    sampled.add((ROOT / "tests/regimes/stored/model-2.bin").read_bytes()[:6])
    assert {kind.encode() + int(version).to_bytes(2, "little") for kind, version in rows} == sampled


def test_damage_and_later_formats_are_noticed_in_every_kind():
    for value in sealed_values():
        kind = KINDS[value[:4]]
        for damaged in (value[:-1], value[:-1] + bytes([value[-1] ^ 1])):
            with pytest.raises(StoredDataError, match="checksum"):
                kind.from_bytes(damaged)
        with pytest.raises(StoredDataError, match="upgrade"):
            kind.from_bytes(seal(value[:4], 999, value[10:]))


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_a_recorded_app_goes_on_with_its_streams_regimes_and_status_page_until_a_snapshot_is_damaged(broker, path):
    recorded = load(path)
    with App(broker, *FLAGS, partitions=1, name=path.stem) as app, Sensors(broker, app.topic, 3, seed=1) as sensors:
        put_back(app, recorded)
        for key, value, _ in recorded["input"]:
            sensors.sent[key.decode()] += len(json.loads(value)["values"])
        last = {label["stream"]: label for label in app.records("labels")}
        replica = app.start().ready()
        shown = json.loads(replica.get("/api/streams")[1])["streams"]
        assert {row["stream"]: row["runs"][0][1] for row in shown} == {name: e["regime"] for name, e in last.items()}
        replica.reaches("regime_streams", 1, regime="1", name="named while down")
        sensors.send(8)
        assert_exactly_once(app, sensors, from_model=max(label["model"] for label in last.values()))
        assert "passed over" not in replica.log, replica.log

        key, value, _ = next(record for record in recorded["state"] if b"sensor-0" in record[0])

        def refusal_of(snapshot):
            clients = Clients(KafkaOptions(bootstrap_servers=broker.servers))
            write_one(clients, f"{app.id}.state", key, value[:2] + snapshot)
            return refusal(app.start())

        assert re.search(r"\.state is damaged.*stream-nnpc reset", refusal_of(value[2:-1]))
        later_input_state = replace(Snapshot.from_bytes(value[2:]), intake=b"\xff").to_bytes()
        for undamaged in (seal(Snapshot.magic, 999, value[12:]), later_input_state):
            assert "run the release that wrote it" in (line := refusal_of(undamaged))
            assert "reset" not in line


@pytest.mark.parametrize(
    ("settings", "formats", "seed", "words"),
    [
        ({"lags": 32}, {}, None, "--lags is 32, but the stored state has 64"),
        ({}, {"format": "f32le", "channels": 3}, None, "3 channels, but the stored state has 1"),
        ({}, {"columns": "x,y"}, None, "2 channels, but the stored state has 1"),
        ({}, {}, 2, "did not come from --model"),
    ],
)
def test_settings_that_do_not_fit_are_refused_with_the_way_out(settings, formats, seed, words):
    def config(settings, formats, model):
        shaping, run = Settings(segment_length=LENGTH, **settings), RunOptions(topic=("input",))
        return bootstrap.AppConfig("plant", shaping, FormatOptions(**formats), None, run, model)

    first = config({}, {}, learned_model())
    contents = ModelTopicState(bootstrap.fixed_settings(first, 1), ModelUpdate(first.seed_model, 0.0, []))
    bootstrap.resume_config(first, contents)
    with pytest.raises(stored.IncompatibleState, match=f"{words}.*`stream-nnpc reset --app-id plant`"):
        bootstrap.resume_config(config(settings, formats, seed and learned_model(seed)), contents)


def test_settings_that_were_not_given_come_from_the_app_and_those_given_are_kept_or_refused():
    def resumed(**given):
        rest = frozenset(Settings.__dataclass_fields__) - given.keys()
        settings = Settings(**{"segment_length": "auto"} | given).provisional()  # as the command line makes them
        config = bootstrap.AppConfig("plant", settings, FormatOptions(), None, run, None, rest)
        return bootstrap.resume_config(config, state).settings

    run, model = RunOptions(topic=("input",)), learned_model()
    state = ModelTopicState(stored.FixedSettings(model.shaping, None, 1), ModelUpdate(model, 0.0, []))
    assert (resumed().segment_length, resumed(hop=7).segment_length, resumed(hop=7).step) == (LENGTH, LENGTH, 7)
    with pytest.raises(stored.IncompatibleState, match="--segment-length is 32, but the stored state has 256"):
        resumed(segment_length=32)
    with pytest.raises(stored.IncompatibleState, match="hop must be a whole number from 1 to 256"):
        resumed(hop=500)

    state = ModelTopicState(stored.FixedSettings(model.shaping | {"segment_length": 4096}, None, 1))
    assert (resumed(hop=2000).segment_length, resumed(hop=2000).step) == (4096, 2000)
    state = ModelTopicState()
    with pytest.raises(stored.IncompatibleState, match=r"^hop must be a whole number from 1 to 1024"):
        resumed(hop=2000)
