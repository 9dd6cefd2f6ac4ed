"""The main job on real input: ten bearing recordings, through `produce`, a real broker and `run`.

    python -m benchmarks.bearings DATA

DATA holds cwru.npz, made from the Case Western Reserve University bearing data. Exits with 1 on any miss.
"""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score

from tests.broker import Broker
from tests.service.harness import App, command

LENGTH, HOP, LEAST_ARI = 2048, 512, 0.9


def measure(broker, recordings, *, backlog):
    flags = ["--segment-length", LENGTH, "--hop", HOP, "--clusters", len(recordings)]
    starts = {name: list(range(0, len(samples) - LENGTH + 1, HOP)) for name, samples in recordings.items()}
    with App(broker, *flags, partitions=4) as app, tempfile.TemporaryDirectory() as folder:
        for name, samples in recordings.items():
            np.save(Path(folder, name), samples)
        replica = None if backlog else app.start().ready()
        files = sorted(Path(folder).iterdir())
        command("produce", *files, "--bootstrap-servers", broker.servers, "--topic", app.topic, check=True)
        replica = replica or app.start()
        replica.reaches("samples_total", sum(map(len, recordings.values())))
        counted = Counter()
        for each in replica.samples():
            if each.name == "stream_nnpc_segments_total":
                counted[each.labels["status"]] = each.value
        code, labels = replica.stop(), app.records("labels")
    once = starts == {name: [label["start"] for label in labels if label["stream"] == name] for name in recordings}
    late = [label for label in labels if 2 * label["start"] >= len(recordings[label["stream"]])]
    ari = adjusted_rand_score(
        [label["stream"] for label in late],
        [-1 if each["regime"] is None else each["regime"] for each in late],
    )
    statuses = Counter(label["status"] for label in labels)
    print(
        f"{'backlog' if backlog else 'sent while running'}: {len(labels)} labels for {sum(map(len, starts.values()))} "
        f"segments, each once: {once}; {dict(statuses)}; /metrics agrees: {counted == statuses}; "
        f"ARI of the second half: {ari:.3f}; exit code {code}"
    )
    return once and counted == statuses and ari >= LEAST_ARI and code == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    with np.load(parser.parse_args().data / "cwru.npz") as data:
        recordings = {key[2:]: data[key] for key in data if key.startswith("x_") and key.endswith("_load0")}
    with Broker() as broker:
        passed = [measure(broker, recordings, backlog=backlog) for backlog in (True, False)]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
