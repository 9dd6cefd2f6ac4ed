"""The first release counted other fields as channels, or gave them other names. What it stored must go on working.

It wrote these models and this stream's state, from input like this.
"""

import json
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner

from stream_nnpc import Model, Settings
from stream_nnpc.cli.main import cli
from stream_nnpc.pipeline.output import ModelUpdate
from stream_nnpc.pipeline.pipeline import Pipeline
from stream_nnpc.pipeline.restore import restore
from stream_nnpc.pipeline.stream_state import Snapshot
from stream_nnpc_connectors.formats.options import FormatOptions
from tests.pipeline.test_mixed_pipeline import Log
from tests.regimes.test_stored import STORED


def connect(time, values):
    return {"schema": {"type": "struct"}, "payload": {"ts": time} | values}


def opc_ua(time, values):
    return {"DataSetWriterId": 7, "Timestamp": f"{np.datetime64(time, 'ms')}Z", "Payload": values}


def telegraf(time, values):
    return {"name": "vib", "tags": {}, "timestamp": time, "fields": values}


def numbered(values):
    return {f"data_{k}": values["xy"[k % 2]] for k in range(17)}


RECORDS = {
    "kafka-connect": connect,
    "kafka-connect-values": lambda time, values: connect(time, {"values": [values["x"], values["y"]]}),
    "kafka-connect-value": lambda time, values: connect(time, {"temp": values["y"], "value": values["x"]}),
    "kafka-connect-array": lambda time, values: connect(time, {"acc": [values["x"], values["y"]]}),
    "telegraf": telegraf,
    "opc-ua": opc_ua,
    "opc-ua-data-values": lambda time, values: opc_ua(time, {name: {"Value": each} for name, each in values.items()}),
    "metadata": lambda time, values: {"time": time, "version": 2, "dt": 0.01} | values,
    "nested-values": lambda time, values: {"time": time, "values": {"acc": values}},
    "short-block": lambda time, values: {"time": time, "waveform": [values["x"], values["y"]]},
    "numbered": lambda time, values: {"time": time, "values": numbered(values)},
    "counter": lambda time, values: {"time": time, "values": {"index": values["x"], "y": values["y"]}},
}
ROWS = {
    "rising-column": ("time,y,odometer,x", "{time},{y},{rising},{x}"),
    "rising-unnamed-column": ("", "{x},{rising},{y}"),
}


def rows():
    rng = np.random.default_rng(1)
    for k in range(640):
        yield 1_700_000_000_000 + 10 * k, {"y": 50 * rng.normal(), "x": np.sin(0.7 * k) + 0.3 * rng.normal()}


def lines(shape):
    if shape in RECORDS:
        return [json.dumps(RECORDS[shape](*row)) for row in rows()]
    header, row = ROWS[shape]
    return [header, *(row.format(time=time, rising=3 * k + k % 2, **values) for k, (time, values) in enumerate(rows()))]


def labels_of(pipeline, values):
    for value in values:
        pipeline.add(Log, SimpleNamespace(key=b"pump", value=value.encode()))
    pipeline.label(everything=True)
    output = pipeline.take_output()
    assert output.rejections == []
    return output.labels


@pytest.mark.parametrize("shape", [*RECORDS, *ROWS])
def test_a_model_still_labels_such_a_file(shape, tmp_path):
    (file := tmp_path / "pump.txt").write_text("\n".join(lines(shape)))
    result = CliRunner().invoke(cli, ["replay", str(file), "--model", str(STORED / f"{shape}.bin")])
    assert [json.loads(line)["regime"] for line in result.stdout.splitlines()] == [0] * 20, result.stderr


@pytest.mark.parametrize("shape", RECORDS)
def test_a_model_still_labels_such_messages(shape):
    model = Model.load(STORED / f"{shape}.bin")
    pipeline = Pipeline(Settings(**model.settings_in_force(), spectrum="even"))
    pipeline.use(ModelUpdate(model, 0.0, []), emit_events=False)
    assert [label.regime for label in labels_of(pipeline, lines(shape))] == [0] * 20


def test_a_stream_that_has_no_model_yet_keeps_its_channels():
    intake, labeller = msgspec.msgpack.decode((STORED / "counter-stream.msgpack").read_bytes())  # after 40 messages
    pipeline = Pipeline(Settings(segment_length=32, hop=32, spectrum="even"), formats=FormatOptions(format="telegraf"))
    restore(pipeline, Log, {"vib": Snapshot(0, 0.0, 1, None, intake, labeller).to_bytes()}, [])
    later = [json.dumps(telegraf(time, {"index": values["x"], "y": values["y"]})) for time, values in rows()][40:]
    assert [label.start for label in labels_of(pipeline, later)] == list(range(32, 640, 32))


def test_a_file_with_a_further_channel_is_still_refused(tmp_path):
    more = (json.dumps(RECORDS["metadata"](time, values | {"z": values["y"]})) for time, values in rows())
    (file := tmp_path / "pump.jsonl").write_text("\n".join(more))
    result = CliRunner().invoke(cli, ["replay", str(file), "--model", str(STORED / "metadata.bin")])
    assert (result.exit_code, "the stream has 5 channels" in result.stderr) == (1, True)
