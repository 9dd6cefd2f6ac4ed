"""A table's streams, as recordings."""

import itertools

import numpy as np

from stream_nnpc_connectors.errors import Unreadable, shown
from stream_nnpc_connectors.files.recording import Recording, spooled
from stream_nnpc_connectors.files.report import NoSamples, Report, counted, some
from stream_nnpc_connectors.files.request import Request
from stream_nnpc_connectors.files.tables.piles import Pile, pile_up
from stream_nnpc_connectors.files.tables.roles import Roles, find_roles
from stream_nnpc_connectors.files.tables.stream_columns import Key, telling_parts
from stream_nnpc_connectors.files.tables.table import Batch, Table, joined
from stream_nnpc_connectors.files.tables.timing import Timing

_HEAD_ROWS, _HEAD_VALUES = 20_000, 1 << 19
_LEAST_FILLED = 0.25  # of the fullest channel; an emptier one would leave every segment without a signal


def gather(table: Table, request: Request, report: Report) -> list[Recording]:
    """A recording has no name unless the table gives it one."""
    # Wild values are to be expected, and end up as missing samples or in a message.
    with np.errstate(all="ignore"):
        head = _head(table)
        roles = find_roles(table, head, request.options, request.sample_rate, report)
        piles = pile_up(itertools.chain([head], table.batches), roles)
        piles = {key: pile for key, pile in piles.items() if pile.filled.any()}
        if not piles:
            raise NoSamples("it has no samples: every value is missing")
        timing = Timing(table, roles.clock, request, report)
        recordings: list[Recording] = []
        missing = 0
        for name, pile in _named(table, roles, piles, request, report):
            kept = _kept(table, roles, pile, request, report)
            missing += int((pile.useful - pile.filled[kept]).sum())
            recording = spooled(request.spool, timing.blocks(pile, kept))
            recording.name, recording.channels = name, table.channel_names([roles.channels[at] for at in kept])
            recordings.append(recording)
            report.facts.insert(0, "channels " + some(table.title(roles.channels[at]) for at in kept))
    if missing:
        report.facts.append(counted(missing, "missing value"))
    timing.describe()
    return recordings


def _head(table: Table) -> Batch:
    batches, rows = [], 0
    for batch in table.batches:
        batches.append(batch)
        rows += len(batch[0])
        if rows >= _HEAD_ROWS or rows * len(batch) >= _HEAD_VALUES:
            break
    if not rows:
        raise NoSamples("it has no rows of numbers")
    return joined(batches)


def _named(
    table: Table, roles: Roles, piles: dict[Key, Pile], request: Request, report: Report
) -> list[tuple[str, Pile]]:
    titles = [table.title(at) for at in roles.streams]
    parts = list(range(len(titles))) if request.options.stream_field else telling_parts(list(piles), titles)
    if parts:
        report.facts.append("streams from " + " and ".join(titles[at] for at in parts))
    if len(piles) > 1 and (
        nameless := sum(pile.useful for key, pile in piles.items() if not all(key[at] for at in parts))
    ):
        report.warnings.append(
            f"its stream is left empty in {counted(nameless, 'row')}; these make a stream of their own"
        )
    return [("/".join(filter(None, (key[at] for at in parts))), pile) for key, pile in piles.items()]


def _kept(table: Table, roles: Roles, pile: Pile, request: Request, report: Report) -> list[int]:
    filled = dict(enumerate(pile.filled.tolist()))
    if request.options.columns:
        for at in (at for at, count in filled.items() if not count):
            raise Unreadable(f"--columns asks for {shown(table.title(roles.channels[at]))}, which is empty")
        return list(filled)
    least = _LEAST_FILLED * max(filled.values())
    sparse = [roles.channels[at] for at, count in filled.items() if count < least]
    named = [at for at in sparse if table.names[at] or filled[roles.channels.index(at)]]
    report.leave_out(map(table.title, named), "empty, or mostly so")
    return [at for at, count in filled.items() if count >= least]
