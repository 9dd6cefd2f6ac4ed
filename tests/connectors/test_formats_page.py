"""The message examples in docs/formats.md are read as the page says."""

import re
import shlex
from pathlib import Path
from typing import get_args

import click
import pytest

from stream_nnpc.cli.options import options_of
from stream_nnpc_connectors.formats.options import Format, FormatOptions
from tests.connectors.feed import T0, Feed

PAGE = (Path(__file__).parents[2] / "docs" / "formats.md").read_text().split("\n## ")[1]
EXAMPLES = re.findall(r"`(--[^`]+)`[^`\n]*:\n\n```(json|text|hex)\n(.*?)```", PAGE, re.DOTALL)


@click.command()
@options_of(FormatOptions, "options")
def parse(options):
    return vars(options)


def test_every_example_is_found_and_every_format_has_one():
    assert len(EXAMPLES) == len(re.findall(r"```(json|text|hex)", PAGE))
    shown = set(re.findall(r"--format (\w+)", " ".join(flags for flags, *_ in EXAMPLES)))
    assert shown == set(get_args(Format))


@pytest.mark.parametrize(("flags", "kind", "text"), EXAMPLES, ids=[flags for flags, *_ in EXAMPLES])
def test_example(flags, kind, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("reading.avsc").write_text(re.search(r"```avsc\n(.*?)```", PAGE, re.DOTALL)[1])
    feed = Feed(**parse(shlex.split(flags), standalone_mode=False))
    feed.send(bytes.fromhex(text) if kind == "hex" else text, key=b"pump-7" if "le " in flags else b"gw")
    assert (feed.streams(), feed.samples().tolist(), feed.rejected) == (["pump-7"], [[5, -1], [2, 3]], [])
    assert feed.blocks[0].time == (None if kind == "hex" else T0)
