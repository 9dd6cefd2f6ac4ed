"""One recording as many producers would send it.

A form takes a stream's name, its samples as rows of x, y, z, and the time of each row. It gives message values.
"""

import io
import json
import math
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import NamedTuple

import fastavro
import numpy as np

SCHEMA_FILE = Path(__file__).with_name("formats") / "reading.avsc"
SCHEMA = fastavro.parse_schema(json.loads(SCHEMA_FILE.read_text()))
FRAME = b"\0\0\0\0\7"
FORMS = {}


class Form(NamedTuple):
    write: object
    options: dict
    timed: bool
    gaps: bool  # it can carry a missing value

    def messages(self, stream, rows, times, size):
        """Values that hold up to `size` rows each."""
        rows, times = np.asarray(rows).tolist(), np.asarray(times).tolist()
        made = (self.write(stream, rows[at : at + size], times[at : at + size]) for at in range(0, len(rows), size))
        return [each.encode() if isinstance(each, str) else each for values in made for each in values]


def form(timed=True, gaps=True, **options):
    return lambda write: FORMS.setdefault(write.__name__, Form(write, options, timed, gaps))


def two_regimes():
    """Rows that every form can carry exactly."""
    steps = np.arange(2400)[:, None]
    tone = np.sin(steps * np.where(steps // 600 % 2, 0.5, 2.0) * [1, 1.1, 1.2])
    return np.round(256 * (tone + np.random.default_rng(0).normal(0, 0.3, tone.shape))) / 256


def nulled(values):
    return [None if math.isnan(each) else each for each in values]


def named(row):
    return dict(zip("xyz", nulled(row), strict=True))


def present(row):
    return {name: value for name, value in named(row).items() if value is not None}


def columns(rows):
    return dict(zip("xyz", map(nulled, zip(*rows, strict=True)), strict=True))


def records(stream, rows, times):
    return [{"stream": stream, "time": time, "values": named(row)} for row, time in zip(rows, times, strict=True)]


@form()
def clean(stream, rows, times):
    return [json.dumps({"stream": stream, "time": times[0], "values": columns(rows)})]


@form()
def one_sample_a_message(stream, rows, times):
    return map(json.dumps, records(stream, rows, times))


@form()
def array_of_messages(stream, rows, times):
    return [json.dumps(records(stream, rows, times), indent=1, ensure_ascii=False)]


@form()
def json_lines_from_windows(stream, rows, times):
    return ["\ufeff" + "".join(json.dumps(each) + "\r\n" for each in records(stream, rows, times))]


@form()
def channels_in_any_order(stream, rows, times):
    order = np.random.default_rng(int(times[0] * 100)).permutation(list("xyz")).tolist()
    return [json.dumps({"values": {name: columns(rows)[name] for name in order}, "time": times[0], "stream": stream})]


@form()
def python_nan_and_rows(stream, rows, times):
    return [json.dumps({"time": round(times[0] * 1e6), "values": rows})]


@form()
def numbers_as_strings(stream, rows, times):
    values = [[str(each) for each in row] for row in rows]
    return [json.dumps({"stream": stream, "time": str(round(times[0] * 1000)), "values": values})]


@form(channels=3)
def interleaved(stream, rows, times):
    time = datetime.fromtimestamp(times[0], timezone(timedelta(hours=5.5))).isoformat()
    return [json.dumps({"stream": stream, "time": time, "values": [each for row in rows for each in nulled(row)]})]


@form(stream_field="meta.id", time_field="data.at", value_field="data")
def own_nested_fields(stream, rows, times):
    data = [{"at": round(time * 1e6) * 1000} | named(row) for row, time in zip(rows, times, strict=True)]
    return [json.dumps({"meta": {"id": stream, "battery": 97}, "data": data})]


@form(stream_field="id", time_field="ts", value_field="ax,ay,az")
def own_flat_fields(stream, rows, times):
    for (x, y, z), time in zip(rows, times, strict=True):
        yield json.dumps({"az": z, "id": stream, "ax": x, "ok": True, "ay": y, "ts": round(time * 1000)})


@form()
def framed_json(stream, rows, times):
    return [FRAME + each.encode() for each in clean.write(stream, rows, times)]


def escaped(text):
    return text.replace(",", r"\,").replace("=", r"\=").replace(" ", r"\ ")


def line(stream, fields, time):
    spelled = "".join(
        f"{name}={value:.0f}i," if value % 1 == 0 else f"{name}={value}," for name, value in fields.items()
    )
    return rf'my\ accel,host=gw,id={escaped(stream)} {spelled}note="a \"b\", c=1",ok=t {round(time * 1e6)}000' + "\n"


@form(format="influx", stream_field="id", columns="x,y,z")
def line_protocol(stream, rows, times):
    return ["".join(line(stream, present(row), time) for row, time in zip(rows, times, strict=True))]


@form(format="influx", stream_field="id", columns="x,y,z")
def line_protocol_a_field_a_message(stream, rows, times):
    for row, time in zip(rows, times, strict=True):
        yield from (line(stream, {name: value}, time) for name, value in present(row).items())


def metrics(stream, rows, times):
    return [
        {"fields": present(row) | {"state": "ok"}, "name": "accel", "tags": {"id": stream}, "timestamp": int(time)}
        for row, time in zip(rows, times, strict=True)
    ]


@form(format="telegraf", stream_field="id", columns="x,y,z")
def telegraf_single(stream, rows, times):
    return [json.dumps(each) + "\n" for each in metrics(stream, rows, times)]


@form(gaps=False, format="telegraf", stream_field="tags.id")
def telegraf_batched(stream, rows, times):
    return [json.dumps({"metrics": metrics(stream, rows, times)})]


@form(gaps=False, format="senml")
def senml_channel_after_channel(stream, rows, times):
    pack = [
        {"n": name, "t": time - times[0], "v": value}
        for name, values in columns(rows).items()
        for value, time in zip(values, times, strict=True)
    ]
    return [json.dumps([{"bn": f"{stream}:", "bt": times[0], "bu": "m/s2"} | pack[0], *pack[1:]])]


@form(timed=False, format="f32le", channels=3)
def f32le(stream, rows, times):
    return [np.array(rows, "<f4").tobytes()]


def avro(stream, rows, times, schema=SCHEMA):
    out = io.BytesIO()
    record = {"stream": stream, "time": datetime.fromtimestamp(times[0], UTC), "values": columns(rows)}
    fastavro.schemaless_writer(out, schema, record)
    return out.getvalue()


@form(format="avro", schema=SCHEMA_FILE)
def bare_avro(stream, rows, times):
    return [avro(stream, rows, times)]


@form(format="avro", schema=SCHEMA_FILE)
def framed_avro(stream, rows, times):
    return [FRAME + avro(stream, rows, times)]
