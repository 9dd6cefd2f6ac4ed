"""Writes samples in each binary format."""

import io
import struct
import zipfile
from datetime import date, time

import edfio
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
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
        with h5py.File(file, "w", userblock_size=512) as stored:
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
