"""Adds to the tests' verifier what it takes to judge kinds, wear and an operator's requests. Sees only records."""

import json
import math
from collections import Counter, defaultdict
from itertools import groupby, pairwise
from operator import itemgetter
from typing import Any

from benchmarks.chaos.reader import MIN_LEARNING_RUN
from benchmarks.chaos.requests import Requests
from tests.service.sensors import HOP, LENGTH
from tests.service.verifier import verify

Record = dict[str, Any]

# docs/wear.md gives the rules. These leave room on both sides of them. A baseline that was learned across a repair
# scatters so much that it never warns, but neither does it show 8 of the plant's 9 dB.
MIN_WORN_DB, MAX_HEALTHY_DB, MIN_WORSENING_DB = 8.0, 1.5, 5.0
MIN_RUNS = {"worn": 16 * LENGTH // HOP, "healthy": 12 * LENGTH // HOP}  # labels, by the end of which an event is due
MAX_LEARNING_RUN = 40 * LENGTH // HOP  # labels without a deviation, for one baseline


def judge(topics: dict[str, list[Any]], settled: dict[str | None, int], requests: Requests) -> Counter[str]:
    """The number of faults of each sort. `settled` has the first model with every usual regime, for each kind."""
    labels, events = ([json.loads(record.value) for record in topics[name]] for name in ("labels", "events"))
    faults: Counter[str] = Counter()
    kinds = {label["stream"].encode(): label.get("kind") for label in labels}
    first = next(iter(settled))  # is judged with the bad messages, and with any stream that has no label
    for kind, from_model in settled.items():
        inputs = [record for record in topics["input"] if kinds.get(record.key, first) == kind]
        own_labels, own_events = (
            [record for record, each in zip(topics[name], parsed, strict=True) if each.get("kind") == kind]
            for name, parsed in (("labels", labels), ("events", events))
        )
        rejected = topics["rejected"] if kind == first else []
        options = {"from_model": from_model, "corrected": requests.corrected}
        faults.update(verify(inputs, own_labels, rejected, own_events, length=LENGTH, hop=HOP, **options).faults)
    owners = {(each["regime"], each.get("kind")) for each in labels if each["regime"] is not None}
    faults["regime ids reused"] += len(owners) - len(dict(owners))
    by_stream = defaultdict(list)
    for label in labels:
        by_stream[label["stream"]].append(label)
    for stream, own in by_stream.items():
        faults["models gone back"] += sum((a["model"] or 0) > (b["model"] or 0) for a, b in pairwise(own))
        faults.update(_wear(own, [each for each in events if each["stream"] == stream]))
        faults.update(_names(own, requests))
    for stream, start in requests.baselines_from.items():
        faults.update(_baselines([each for each in by_stream[stream] if each["start"] >= start], requests))
    faults.update(_corrections(labels, events, requests))
    return faults


def _wear(labels: list[Record], events: list[Record]) -> Counter[str]:
    """Warnings and recoveries take turns, and agree with the deviations of one stream's labels."""
    # A second baseline may be a worn one, so from then on a low deviation does not show that a machine is healthy.
    learned = [run[0]["start"] for run in _without_deviation(labels) if len(run) >= MIN_LEARNING_RUN]
    in_doubt_from = learned[1] if len(learned) > 1 else math.inf

    def state(label: Record) -> str | None:
        deviation = label.get("deviation")
        if deviation is None or (deviation < MAX_HEALTHY_DB and label["start"] < in_doubt_from):
            return "healthy"
        return "worn" if deviation > MIN_WORN_DB else None

    steps = [(each["start"], each["type"], each.get("deviation")) for each in events]
    for seen, run in groupby(labels, state):
        if seen and len(starts := [label["start"] for label in run]) > MIN_RUNS[seen]:
            steps.append((starts[MIN_RUNS[seen]], seen, None))
    faults: Counter[str] = Counter()
    warned = None  # the deviation of the warning in force
    for _, step, deviation in sorted(steps, key=itemgetter(0)):
        if step == "stream_drifted":
            faults["events duplicated"] += warned is not None and deviation < warned + MIN_WORSENING_DB
            warned = deviation
        elif step == "stream_recovered":
            faults["events duplicated"] += warned is None
            warned = None
        elif (step, warned is None) in (("worn", True), ("healthy", False)):
            faults["events lost"] += 1
            warned = MIN_WORN_DB if step == "worn" else None
    return faults


def _without_deviation(labels: list[Record]) -> list[list[Record]]:
    return [list(run) for absent, run in groupby(labels, lambda each: each.get("deviation") is None) if absent]


def _baselines(labels: list[Record], requests: Requests) -> dict[str, int]:
    """A steady stream is without a baseline once for each request, and never else."""
    runs = [len(run) for run in _without_deviation(labels)]
    extra = sum(run >= MIN_LEARNING_RUN for run in runs) - requests.rebaselined[labels[0]["stream"]]
    overlong = sum(run > MAX_LEARNING_RUN for run in runs)
    return {"baselines lost": max(0, extra) + overlong, "requests lost": max(0, -extra)}


def _names(labels: list[Record], requests: Requests) -> dict[str, int]:
    """One stream's labels never go back to an earlier name. The last label has its regime's last name."""
    undone = 0
    for regime, names in requests.names.items():
        order = [[None, *names].index(label["name"]) for label in labels if label["regime"] == regime]
        undone += sum(a > b for a, b in pairwise(order))
    names = requests.names.get(labels[-1]["regime"])
    is_steady = labels[-1]["stream"] in requests.baselines_from
    return {"requests undone": undone, "requests lost": bool(is_steady and names and labels[-1]["name"] != names[-1])}


def _corrections(labels: list[Record], events: list[Record], requests: Requests) -> dict[str, int]:
    """Each correction has its event, and an id that is gone ends once and labels nothing later."""
    merges = [each for each in events if each["type"] == "regime_merged"]
    retirements = [each for each in events if each["type"] == "regime_retired"]
    ends = [(each["previous"], each["model"]) for each in merges] + [(e["regime"], e["model"]) for e in retirements]
    gone = dict(ends)
    lost = set(map(frozenset, requests.merged)) - {frozenset((each["regime"], each["previous"])) for each in merges}
    revived = {each["regime"] for each in labels if each["regime"] in gone and each["model"] >= gone[each["regime"]]}
    return {
        "events lost": len(lost) + len(set(requests.forgotten) - {each["regime"] for each in retirements}),
        "events duplicated": len(ends) - len(gone),
        "requests undone": len(revived),
    }
