"""Judges an app by its input topic and its output topics. It knows nothing of how the service works."""

import json
from bisect import bisect_right
from collections import Counter, defaultdict
from itertools import groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

MIN_VOTES = 20  # labels of one signal under one model, to say which regime that model gave it
UNJUDGED = b"any"  # the truth of a signal that may be given any regimes


class Verdict(NamedTuple):
    segments: int
    bad_messages: int
    faults: dict  # kind of fault: how many. All should be 0


def verify(inputs, labels, rejected, events, *, length, hop, from_model=0, corrected=()):
    """All four are lists of Kafka records, of one kind of sensor.

    Regimes must keep their meaning from model `from_model` on, but for the ids that an operator has `corrected`.
    """
    counts, changes, bad = _take_stock(inputs)
    wanted = {(name, start) for name, count in counts.items() for start in range(0, count - length + 1, hop)}
    labels = [json.loads(record.value) for record in labels]
    given = Counter((label["stream"], label["start"]) for label in labels)
    latest, disordered = {}, 0
    for label in labels:
        disordered += label["start"] < latest.get(label["stream"], 0)
        latest[label["stream"]] = label["start"]
    returned = Counter(_origin(record) for record in rejected)
    events = [json.loads(record.value) for record in events]
    told = Counter((each["type"], each["stream"], each["start"], each["regime"], each["previous"]) for each in events)
    announced = Counter(each["regime"] for each in events if each["type"] == "regime_appeared")
    used = {label["regime"] for label in labels} - {None}
    missed, repeated = _changes_missed_and_repeated(labels, events, 2 * -(-length // hop))
    settled = [each for each in labels if (each["model"] or 0) >= from_model and each["regime"] not in corrected]
    faults = {
        "labels lost": len(wanted - given.keys()),
        "labels duplicated": sum(given.values()) - len(given),
        "labels of no segment": len(given.keys() - wanted),
        "labels out of order": disordered,
        "rejections lost": len(bad - returned.keys()),
        "rejections duplicated": sum(returned.values()) - len(returned),
        "good messages rejected": len(returned.keys() - bad),
        "events lost": missed,
        "events duplicated": max(sum(told.values()) - len(told), repeated),
        "regimes never announced": len(used - announced.keys()) if announced else 0,
        "regime ids reused": announced.total() - len(announced),
        "regimes renumbered": _renumbered(settled, changes),
    }
    return Verdict(len(wanted), len(bad), faults)


def _take_stock(inputs):
    counts, changes, bad = Counter(), defaultdict(list), set()
    for record in inputs:
        if (truth := dict(record.headers).get("truth")) is None:
            bad.add((record.partition, record.offset, record.key, record.value))
            continue
        name = record.key.decode()
        if not changes[name] or changes[name][-1][1] != truth:
            changes[name].append((counts[name], truth))
        counts[name] += len(json.loads(record.value)["values"])
    return counts, changes, bad


def _origin(record):
    headers = dict(record.headers)
    return int(headers["partition"]), int(headers["offset"]), record.key, record.value


def _changes_missed_and_repeated(labels, events, min_run):
    """Each `stream_changed` must go on from the one before, and a long run of like labels must agree with the last."""
    heirs = {each["previous"]: each["regime"] for each in events if each["type"] == "regime_merged"}

    def state(status, regime):
        while regime in heirs:  # a merge moves streams with no event
            regime = heirs[regime]
        return status, regime

    # For each stream: where, the state after that, and for an event the state before.
    history = defaultdict(lambda: [(-1, ("learning", None), None)])
    for each in events:
        if each["type"] == "stream_changed":
            now, before = state(each["status"], each["regime"]), state(each["previous_status"], each["previous"])
            history[each["stream"]].append((each["start"], now, before))
    by_stream = sorted(labels, key=itemgetter("stream", "start"))
    for (stream, status, regime), run in groupby(by_stream, itemgetter("stream", "status", "regime")):
        if len(run := list(run)) >= min_run and status != "learning":
            history[stream].append((run[-1]["start"], state(status, regime), None))
    missed = repeated = 0
    for steps in history.values():
        steps.sort(key=itemgetter(0))
        for (_, last, _), (_, now, before) in pairwise(steps):
            first_regime = last[0] == "learning" and (before or now)[0] == "known"  # which is no event
            if (before or now) != last and not first_regime:
                repeated += now == last
                missed += now != last
    return missed, repeated


def _renumbered(labels, changes):
    """How many more pairs of a signal and its regime there are than one to one."""
    votes = defaultdict(Counter)
    for label in labels:
        spells = changes[label["stream"]]
        first, last = (
            bisect_right(spells, at, key=lambda spell: spell[0]) for at in (label["start"], label["end"] - 1)
        )
        if label["status"] == "known" and first == last and spells[first - 1][1] != UNJUDGED:
            votes[spells[first - 1][1], label["model"]][label["regime"]] += 1
    pairs = {(truth, each.most_common(1)[0][0]) for (truth, _), each in votes.items() if each.total() >= MIN_VOTES}
    return 2 * len(pairs) - len({truth for truth, _ in pairs}) - len({regime for _, regime in pairs})
