"""Time histories in the Universal File Format (data sets 58 and 58b), through pyuff."""

import codecs
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stream_nnpc_connectors.blocks import round_rate
from stream_nnpc_connectors.errors import needs_extra
from stream_nnpc_connectors.files.binary.damage import reading_as
from stream_nnpc_connectors.files.binary.signals import Signal, gather_signals
from stream_nnpc_connectors.files.recording import Recording
from stream_nnpc_connectors.files.request import ReadRequest
from stream_nnpc_connectors.interpret import names
from stream_nnpc_connectors.report import InputReport, NoSamples, counted

with needs_extra("uff", "UFF"):
    import pyuff

_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_TIME_RESPONSE, _TIME_AXIS = 1, 17


def read_uff(path: Path, request: ReadRequest, report: InputReport) -> list[Recording]:
    signals: list[Signal] = []
    with reading_as("UFF"), tempfile.TemporaryDirectory(prefix="stream-nnpc-") as folder:
        file = pyuff.UFF(str(_tidied(path, Path(folder, "copy"))))
        functions = [file.read_sets(at) for at, kind in enumerate(file.get_set_types()) if kind == 58]
        if not (histories := [each for each in functions if _is_time_history(each)]):
            raise NoSamples("it is a UFF file with no time history (data set 58), or is cut short")
        if others := len(functions) - len(histories):
            report.note(f"left out {counted(others, 'function')} (spectra and the like)")
        occurrences: Counter[str] = Counter()  # A measurement point that occurs again starts another stream.
        for each, name in zip(histories, _names(histories), strict=True):
            occurrences[name] += 1
            data, group = each["data"][: each["num_pts"]], f"{path.stem}/{occurrences[name]}"
            if len(data) < each["num_pts"]:
                report.warn(f"it is cut short: its header promises {counted(each['num_pts'], 'sample')}")
            unit = names.seconds_in(each["abscissa_axis_units_lab"]) or 1.0
            if even := each["abscissa_spacing"] and each["abscissa_inc"] > 0:
                rate = round_rate(1 / (each["abscissa_inc"] * unit), 5e-6)  # The step is written with six digits.
            else:
                signals.append(Signal("time (s)", len(data), None, each["x"] * unit, group=group))
            signals.append(Signal(name, len(data), rate if even else None, data, group=group))
    return gather_signals(signals, "UFF", request, report)


def _tidied(path: Path, copy: Path) -> Path:
    """A text file with the plain line ends and delimiters that pyuff needs. A binary one stays as it is."""
    if b"  58b " in (data := path.read_bytes()):
        return path
    lines = data.removeprefix(codecs.BOM_UTF8).splitlines()
    copy.write_bytes(b"".join((b"    -1" if line.rstrip() == b"    -1" else line) + b"\n" for line in lines))
    return copy


def _is_time_history(function: dict[str, Any]) -> bool:
    is_timed = function["func_type"] == 0 and function["abscissa_spec_data_type"] in (0, _TIME_AXIS)
    return (function["func_type"] == _TIME_RESPONSE or is_timed) and function["data"].dtype.kind == "f"


def _names(functions: Sequence[dict[str, Any]]) -> list[str]:
    """By point and direction, such as "12+Z", or by the first line of text if that tells more of them apart."""
    points = []
    for each in functions:
        entity, direction = each["rsp_ent_name"].replace("NONE", ""), each["rsp_dir"]
        axis = "+-"[direction < 0] + _DIRECTIONS[abs(direction)] if 0 < abs(direction) < 7 else ""
        points.append(f"{entity} {each['rsp_node']}{axis}".strip())
    return max(points, [each["id1"] for each in functions], key=lambda titles: len(set(titles)))
