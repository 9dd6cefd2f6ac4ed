"""Writes samples in each binary format."""

import io
import struct
import zipfile
from datetime import date, time

import edfio
import nptdms
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import soundfile
from scipy.io import savemat


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def npy(array):
    return written(lambda file: np.save(file, array))


def npz(**arrays):
    return written(lambda file: np.savez(file, **arrays))


def mat(**variables):
    return written(lambda file: savemat(file, variables))


def parquet(**columns):
    return written(lambda file: pq.write_table(pa.table(columns), file, row_group_size=70))


def mat73(**variables):
    def write(file):
        with pytest.importorskip("h5py").File(file, "w", userblock_size=512) as stored:
            for name, value in variables.items():
                stored[name] = np.atleast_2d(np.transpose(value))

    return b"MATLAB 7.3 MAT-file".ljust(512) + written(write)[512:]


def edf(signals, kind=(edfio.Edf, edfio.EdfSignal)):
    """`signals` maps each label to its rate and its samples, which must lie within 10 of zero."""
    made = [kind[1](samples, rate, label=name, physical_range=(-10, 10)) for name, (rate, samples) in signals.items()]
    return written(kind[0](made, recording=edfio.Recording(startdate=date(2024, 2, 1)), starttime=time(10)).write)


def wav(data, channels, bits, *, code=1, rate=8000, extensible=False, size=None):
    """With a chunk of odd length before the samples, and another after them."""
    frame = channels * bits // 8
    described = struct.pack("<HHIIHH", 0xFFFE if extensible else code, channels, rate, rate * frame, frame, bits)
    if extensible:
        described += struct.pack("<HHIH14x", 22, bits, 0, code)
    body = b"WAVEbext\3\0\0\0abc\0fmt " + struct.pack("<I", len(described)) + described
    body += b"data" + struct.pack("<I", len(data) if size is None else size) + data
    if size is None:
        body += b"\0" * (len(data) % 2) + b"LIST\4\0\0\0INFO"
    return b"RIFF" + struct.pack("<I", len(body)) + body


def xlsx(rows):
    def cell(value):
        return f'<c t="inlineStr"><is><t>{value}</t></is></c>' if isinstance(value, str) else f"<c><v>{value}</v></c>"

    sheet = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = f'<Relationships><Relationship Id="a" Type="{kinds}/{{}}" Target="{{}}"/></Relationships>'.format

    def write(file):
        with zipfile.ZipFile(file, "w") as book:
            book.writestr("_rels/.rels", link("officeDocument", "xl/workbook.xml"))
            book.writestr("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/1.xml"))
            sheets = '<sheets><sheet name="Data" sheetId="1" r:id="a"/></sheets>'
            book.writestr("xl/workbook.xml", f'<workbook xmlns:r="{kinds}">{sheets}</workbook>')
            book.writestr("xl/worksheets/1.xml", f"<worksheet><sheetData>{sheet}</sheetData></worksheet>")

    return written(write)


def tdms(groups, **properties):
    """`groups` maps each group's name to its channels' samples, by name."""

    def write(file):
        with nptdms.TdmsWriter(file) as writer:
            for half in (slice(None, 10), slice(10, None)):
                writer.write_segment(
                    [
                        nptdms.ChannelObject(group, name, samples[half], properties)
                        for group, channels in groups.items()
                        for name, samples in channels.items()
                    ]
                )

    return written(write)


def uff(columns, rate, binary=False, kind=1):
    """Data set 58, with one function for each column."""
    text = b""
    for node, samples in enumerate(columns, 1):
        data = np.asarray(samples, "<f8").tobytes()
        lines = [
            f"{-1:6}",
            f"{58:6}" + f"b{1:6}{2:6}{11:12}{len(data):12}{0:6}{0:6}{0:12}{0:12}" * binary,
            *["NONE"] * 5,
        ]
        lines.append(f"{kind:5}{0:10}{0:5}{0:10} {'NONE':10}{node:10}{3:4} {'NONE':10}{0:10}{0:4}")
        lines.append(f"{4:10}{len(samples):10}{1:10}{0:13.5E}{1 / rate:13.5E}{0:13.5E}")
        lines += [f"{axis:10}{0:5}{0:5}{0:5} {'NONE':20} {'NONE':20}" for axis in (17, 12, 0, 0)]
        rows = ("".join(f"{each:20.12E}" for each in samples[at : at + 4]) + "\n" for at in range(0, len(samples), 4))
        text += "\n".join([*lines, ""]).encode() + (data if binary else "".join(rows).encode()) + b"    -1\n"
    return text


def audio(samples, rate, kind="FLAC", subtype="PCM_16"):
    return written(lambda file: soundfile.write(file, samples, rate, subtype, format=kind))


def mat4(**variables):
    return written(lambda file: savemat(file, variables, format="4"))
