"""The answers under /api/, read from the board. docs/operations.md describes them."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial

import msgspec

from stream_nnpc.monitoring.status.board import Board, StreamRow
from stream_nnpc.monitoring.status.namesakes import Namesakes
from stream_nnpc.monitoring.status.timeline import State
from stream_nnpc.monitoring.status.views import (
    Json,
    kind_view,
    natural_order,
    regimes_view,
    settings_view,
    spectrum_view,
)
from stream_nnpc.monitoring.status.wear_view import drifted_view, wear_view
from stream_nnpc.regimes.model import Model

Query = Mapping[str, str]

MAX_PAGE = 500
RECENT = 900.0  # seconds for which a stream that was novel stays near the top
_URGENCY: dict[State, int] = {"novel": 0, "no_signal": 1, "silent": 2}


class BadQuery(ValueError):
    pass


class NotHeld(LookupError):
    pass


class Api:
    """Not thread-safe: it serves the one HTTP thread."""

    def __init__(self, board: Board, *, problem: Callable[[], str | None]) -> None:
        self._board, self._problem = board, problem
        self._described: tuple[Model | None, Json] = None, regimes_view(None, None)
        self._by_name: tuple[Model | None, Namesakes] = None, Namesakes(None)
        self._names: list[str] = []
        self.views: dict[str, Callable[[Query], Json]] = {
            "status": self.status,
            "regimes": self.regimes,
            "events": lambda query: {"events": self._shown(query).events(board.events.newest_first())},
            "streams": self.streams,
            "stream": self.stream,
            "wear": lambda _: self.wear(),
        }

    def status(self, query: Query | None = None) -> Json:
        board, shown = self._board, self._shown(query)
        now, model, rows = board.clock(), board.model, board.rows.copy()
        return {
            "app_id": board.app_id,
            "now": now,
            "started": board.started,
            "problem": self._problem(),
            **settings_view(board.settings),
            **msgspec.structs.asdict(board.facts),
            "model": model.version if model else None,
            "segments": board.segments,
            "streams": len(rows),
            "drifted": len(board.drifted),
            "states": dict(Counter(str(shown.state(row.state(now))) for row in rows.values())),
        }

    def regimes(self, query: Query | None = None) -> Json:
        shown = self._shown(query)
        if (model := shown.model or self._board.model) is not self._described[0]:
            self._described = model, regimes_view(model, self._board.settings.sample_rate)
        return self._described[1] | ({"ids": shown.ids()} if shown.model else {})

    def wear(self) -> Json:
        with suppress(LookupError):  # the labelling thread may be dropping a stream just now
            return drifted_view(self._board.labeller, list(self._board.drifted))
        return {"total": len(self._board.drifted), "worst": [], "others": []}

    def streams(self, query: Query) -> Json:
        now, rows, shown = self._board.clock(), self._board.rows.copy(), self._shown(query)
        offset, limit = _integer(query, "offset", 0), _integer(query, "limit", 50, MAX_PAGE)
        since = now - _integer(query, "seconds", 10**10)
        found = [rows[name] for name in self._in_order(rows)]
        if words := query.get("search", "").casefold().split():
            found = [row for row in found if all(word in row.stream.casefold() for word in words)]
        if state := query.get("state"):
            found = [row for row in found if str(shown.state(row.state(now))) == state]
        match query.get("sort", "attention"):
            case "attention":
                found.sort(key=lambda row: (_URGENCY.get(row.state(now), len(_URGENCY)), now - row.novel_at > RECENT))
                found.sort(key=lambda row: row.stream not in self._board.drifted)
            case "changed":
                found.sort(key=lambda row: row.since(now), reverse=True)
            case other if other != "name":
                raise BadQuery(f"sort must be attention, changed or name, not {other!r}")
        page = found[offset : offset + limit]
        return {"total": len(found), "streams": [self._row(row, now, since, shown) for row in page]}

    def stream(self, query: Query) -> Json:
        if (name := query.get("name")) is None:
            raise BadQuery("say which stream: /api/stream?name=NAME")
        if (row := self._board.rows.get(name)) is None:
            raise NotHeld(f"this replica holds no stream named {name!r}")
        spectrum = wear = None
        with suppress(LookupError):  # the labelling thread may be dropping the stream just now
            spectrum = spectrum_view(self._board.labeller.view(name))
            wear = wear_view(self._board.labeller, name)
        shown = self._shown(query)
        details = {"label": shown.label(row.label), "spectrum": spectrum, "wear": wear}
        return self._row(row, self._board.clock(), 0.0, shown) | details

    def _shown(self, query: Query | None) -> Namesakes:
        """The page asks for regimes by name. Other callers get each under its own id."""
        if (by := (query or {}).get("by", "id")) not in ("id", "name"):
            raise BadQuery(f"by must be id or name, not {by!r}")
        if by == "id":
            return Namesakes(None)
        if (model := self._board.model) is not self._by_name[0]:
            self._by_name = model, Namesakes(model)
        return self._by_name[1]

    def _in_order(self, rows: dict[str, StreamRow]) -> list[str]:
        if len(rows) != len(self._names) or not all(map(rows.__contains__, self._names)):
            self._names = sorted(rows, key=natural_order)
        return self._names

    def _row(self, row: StreamRow, now: float, since: float, shown: Namesakes) -> Json:
        with self._board.lock:
            runs, state, began, seen = row.timeline.runs(since), row.state(now), row.since(now), row.seen
            if shown.model and isinstance(state, int):
                began = min(began, shown.runs(row.timeline.runs())[-1][0])
        if state == "silent":
            runs.append((seen, state))
        state, runs = shown.state(state), shown.runs(runs) if shown.model else runs
        return {"stream": row.stream, "state": state, "since": began, "seen": seen, "runs": runs}


def views(own: Board, problem: Callable[[], str | None]) -> dict[str, Callable[[Query], Json]]:
    """Each answers from the board of the kind that is asked about. While there is no kind, from the replica's own."""
    api_of = cache(partial(Api, problem=problem))

    def answer(view: str, query: Query) -> Json:
        if not (boards := own.kinds):
            return api_of(own).views[view](query)
        # A link may name a kind that this replica has yet to hear of. The answer says which it is about.
        kind = query["kind"] if query.get("kind") in boards else next(iter(boards))
        if view == "stream":
            kind = next((name for name, board in boards.items() if query.get("name") in board.rows), kind)
        found = api_of(boards[kind]).views[view](query) | {"kind": kind}
        if view == "status":
            found["kinds"] = [
                kind_view(name, len(board.rows), len(board.model.regimes) if board.model else 0, len(board.drifted))
                for name, board in boards.items()
            ]
        return found

    return {name: partial(answer, name) for name in api_of(own).views}


def _integer(query: Query, name: str, default: int, limit: int = 10**10) -> int:
    text = query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 20 and int(text) <= limit):
        raise BadQuery(f"{name} must be a whole number from 0 to {limit}, not {text!r}")
    return int(text)
