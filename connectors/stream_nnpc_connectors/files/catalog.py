"""Finds the recordings in files and folders, and gives each a name of its own."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from stream_nnpc_connectors.errors import MissingExtra, Unreadable, shown
from stream_nnpc_connectors.files.opening import STDIN, read_file, wfdb_header
from stream_nnpc_connectors.files.recording import Recording
from stream_nnpc_connectors.files.request import ReadRequest
from stream_nnpc_connectors.report import InputReport, NoSamples, some

_COMPRESSED_SUFFIX = re.compile(r"\.(gz|bz2|xz)$", re.IGNORECASE)
_KNOWN_SUFFIX = re.compile(
    r"\.(csv|tsv|txt|dat|lvm|asc|json|jsonl|ndjson|lp|npy|npz|wav|flac|aiff?|parquet|mat|h5|hdf5|edf|bdf|xlsx?|ods"
    r"|tdms|uff|unv|uff58b?|hea)",
    re.IGNORECASE,
)


@dataclass
class InputFile:
    path: Path
    in_folder: bool  # rather than named by the user
    report: InputReport = field(default_factory=InputReport)
    recordings: list[Recording] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)  # On a folder's first file: what was not read, and why.

    @property
    def title(self) -> str:
        return "standard input" if self.path == STDIN else as_text(str(self.path))

    @property
    def size(self) -> int:
        return 0 if self.path == STDIN else self.path.stat().st_size


def list_files(paths: Sequence[Path]) -> list[InputFile]:
    if paths.count(STDIN) > 1:
        raise Unreadable("standard input (-) can be read only once")
    entries = []
    for path in paths:
        if path == STDIN or not path.is_dir():
            entries.append(InputFile(path, in_folder=False))
            continue
        skipped: dict[str, list[str]] = defaultdict(list)
        found = []
        for each in _walk(path):
            if why := _why_skipped(each):
                skipped[why].append(as_text(str(each.relative_to(path))))
            else:
                found.append(InputFile(each, in_folder=True))
        lines = [f"passed over {some(names)} ({why})" for why, names in skipped.items()]
        if not found:
            raise Unreadable("; ".join([f"{path}: the folder has no file that ends in .csv, .wav or the like", *lines]))
        found[0].passed_over = [f"{as_text(str(path))}: {line}" for line in lines]
        entries += found
    return entries


def read_files(entries: Sequence[InputFile], request: ReadRequest, show: Callable[[int], None]) -> list[Recording]:
    """Sets each entry's recordings and report, and returns all the recordings. `show` gets the total bytes read."""
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        show(done := done + count)

    for entry in entries:
        end = done + entry.size
        try:
            entry.recordings = read_file(entry.path, request, entry.report, advance)
        except Unreadable as error:
            if not (entry.in_folder and isinstance(error, NoSamples | MissingExtra)):
                raise Unreadable(f"{entry.title}: {error}") from None
            entry.report = InputReport(warnings=[f"skipped, because {error}"])
        advance(max(0, end - done))
    if not any(entry.recordings for entry in entries):
        raise Unreadable(f"no file holds samples; {entries[0].title} was {entries[0].report.warnings[0]}")
    _name_streams(entries)
    names, is_wanted = [each.name for entry in entries for each in entry.recordings], request.options.stream_test()
    for entry in entries:
        entry.recordings = [each for each in entry.recordings if is_wanted(each.name)]
    if not (recordings := [each for entry in entries for each in entry.recordings]):
        raise Unreadable(f"--stream-filter {shown(request.options.stream_filter)} matches none of {some(names)}")
    return recordings


def _walk(folder: Path) -> Iterator[Path]:
    """In natural order, so that take-2 comes before take-10."""

    def order(path: Path) -> list[tuple[str, int]]:
        return [(text, int(digits or -1)) for text, digits in re.findall(r"([^0-9]*)([0-9]*)", path.name)]

    for path in sorted(sorted(folder.iterdir()), key=order):
        if path.name.startswith((".", "~$", "__MACOSX")):
            continue
        if path.is_dir() and not path.is_symlink():
            yield from _walk(path)
        elif wfdb_header(path) in (None, path):  # A record's samples are read through its header.
            yield path


def _why_skipped(path: Path) -> str | None:
    if not path.is_file():
        return "a link to a folder, or not a regular file"
    if not _KNOWN_SUFFIX.fullmatch(Path(_COMPRESSED_SUFFIX.sub("", path.name)).suffix):
        return "not a known ending; name a file to have it read anyway"
    return None


def _name_streams(entries: Sequence[InputFile]) -> None:
    """Names each stream as its table does, or by the file's stem. Names that clash get enough of the path to differ."""
    by_name: dict[str, list[tuple[InputFile, Recording]]] = defaultdict(list)
    for entry in entries:
        for recording in entry.recordings:
            by_name[recording.name or _stem(entry.path)].append((entry, recording))
    taken = {name for name, group in by_name.items() if len(group) == 1}
    copies: Counter[str] = Counter()
    for shared, group in by_name.items():
        if len(group) == 1:
            group[0][1].name = shared
            continue
        choices = [_longer_names(entry.path, recording.name) for entry, recording in group]
        levels = ([own[min(level, len(own) - 1)] for own in choices] for level in range(max(map(len, choices))))
        for (_, recording), name in zip(group, max(levels, key=lambda names: len(set(names))), strict=True):
            recording.name = name
            while recording.name in taken:
                copies[name] += 1
                recording.name = f"{name} ({copies[name] + 1})"
            taken.add(recording.name)


def _longer_names(path: Path, own: str) -> list[str]:
    """From the shortest to the longest: a, a.csv, left/a, left/a.csv and so on."""
    folders = [as_text(part) for part in Path(os.path.abspath(path)).parent.parts[1:]]
    return [
        "/".join(filter(None, [*folders[len(folders) - depth :], name, own]))
        for depth in range(len(folders) + 1)
        for name in (_stem(path), as_text(path.name))
    ]


def _stem(path: Path) -> str:
    return "stdin" if path == STDIN else as_text(Path(_COMPRESSED_SUFFIX.sub("", path.name) or path.name).stem)


def as_text(name: str) -> str:
    """A file's name, the same under any locale, and on macOS, which stores accents apart from their letters."""
    return unicodedata.normalize("NFC", os.fsencode(name).decode(errors="replace"))
