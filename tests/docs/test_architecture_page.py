import json
import re
import sys
from pathlib import Path

import numpy as np

from stream_nnpc.service.kafka.changelog import ReplayedMessage
from tests.service.checks import learned_model
from tests.service.sensors import LENGTH, signal
from tests.service.test_state_store import StoredApp

ROOT = Path(__file__).parents[2]
NEED_A_BROKER = {"kafka/loop.py", "kafka/consumer.py", "kafka/compat.py", "kafka/transactions.py"}
OF_LEARNING = {"regimes/offers.py"}


def files_run_by(action):
    paths = set()
    sys.setprofile(lambda frame, *_: paths.add(Path(frame.f_code.co_filename)))
    try:
        action()
    finally:
        sys.setprofile(None)
    packages = ROOT / "stream_nnpc", ROOT / "connectors"
    return {"/".join(path.parts[-2:]) for path in paths if any(map(path.is_relative_to, packages))}


def test_the_page_lists_the_files_that_a_message_passes_through():
    section = (ROOT / "docs/architecture.md").read_text().split("## A message in the daemon")[1].split("\n## ")[0]
    table = "".join(line for line in section.splitlines() if line.startswith("|"))
    listed = set(re.findall(r"`(\w+/\w+\.py)`", table))
    assert f"These {len(listed)} files" in section

    blocks = signal("hum", 50 * LENGTH, np.random.default_rng(0)).reshape(-1, LENGTH).tolist()
    records = [{"stream": "a", "time": 1.7e9 + at, "rate": LENGTH, "values": each} for at, each in enumerate(blocks)]
    messages = [ReplayedMessage(at, b"a", json.dumps(each).encode()) for at, each in enumerate(records)]
    app = StoredApp(messages, learned_model())
    app.process(len(messages) - 1)
    app.commit()
    assert (files_run_by(lambda: (app.process(1), app.commit())) - OF_LEARNING) | NEED_A_BROKER == listed
