"""Bytes to text, in pieces."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from stream_nnpc_connectors.errors import Unreadable
from stream_nnpc_connectors.report import NoSamples

PIECE = 1 << 18  # characters that are decoded at once
MAX_LINE_LENGTH = 1 << 26
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


def pieces_of(file: IO[bytes], head: bytes, encoding: str | None) -> Iterator[str]:
    """The text with plain line ends. Bytes that are not UTF-8 are kept as surrogates, for `normalized` to convert."""
    chosen = next((name for mark, name in _BOMS.items() if head.startswith(mark)), encoding) or _guess_encoding(head)
    text = io.TextIOWrapper(file, chosen, "surrogateescape" if chosen == "utf-8" else "strict")
    try:
        while piece := text.read(PIECE):
            # Loggers pad with NULs, DOS ends a file with Ctrl-Z, and concatenated files each have a byte order mark.
            piece = piece.replace("\0", "").replace("\x1a", "").replace("\ufeff", "")
            if piece := _TERMINAL_COLOUR.sub("", piece) if "\x1b" in piece else piece:
                yield piece
    except UnicodeError:
        raise Unreadable(f"it is not valid {chosen} text; name its encoding with --encoding") from None


def whole_lines(pieces: Iterator[str]) -> Iterator[str]:
    """The same text in pieces that end with a line, and not inside a quoted cell unless it is very long."""
    rest = ""
    for piece in pieces:
        text = rest + piece
        end = text.rfind("\n") + 1
        if text.count('"', 0, end) % 2 and end - (opened := text.rfind('"', 0, end)) < 4096:
            end = text.rfind("\n", 0, opened) + 1 or end
        if end:
            yield text[:end]
        if len(rest := text[end:]) > MAX_LINE_LENGTH:
            raise Unreadable(f"it has a line of over {MAX_LINE_LENGTH:,} characters; write one sample a line")
    if rest:
        yield rest.removesuffix("\n") + "\n"


def _guess_encoding(head: bytes) -> str:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(_CONTROL.findall(head)) > 2 + len(head) / 50:
        raise NoSamples("it is neither text nor a known binary format")
    return "utf-8"
