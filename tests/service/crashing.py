"""`stream-nnpc`, but at one step of a commit it sends itself a signal.

FAULT is STEP:SIGNAL:N. It strikes after that step, in the Nth transaction that writes to the topic FAULT_TOPIC,
or in the next if that one fails sooner. With FAULT_FILE instead, it runs unchanged until it gets SIGUSR1. It then
reads STEP:TOPIC from that file, and is killed in the next such transaction.
"""

import os
import signal
from pathlib import Path

from stream_nnpc.cli.main import main
from stream_nnpc_connectors.kafka.transactions import TransactionWriter

STEPS = ("begin", "half_written", "written", "offsets", "commit")


def _sabotage(step, number, nth, topic):
    write, add_offsets, end = TransactionWriter._write, TransactionWriter._add_offsets, TransactionWriter._end
    seen, armed, struck = 0, False, False

    def strike(after):
        nonlocal struck
        if armed and not struck and after == step:
            struck = True  # a stopped process goes on later
            print(f"struck after {step}", flush=True)
            os.kill(os.getpid(), number)

    def faulty_write(self, batch):
        nonlocal seen, armed
        relevant = any(partition.topic.endswith(topic) for partition in batch)
        seen += relevant
        armed = relevant and seen >= nth
        strike("begin")
        for name, half in (("half_written", slice(0, 1)), ("written", slice(1, None))):
            write(self, dict(list(batch.items())[half]))
            self._producer.flush(10)
            strike(name)

    def faulty_offsets(self, *arguments):
        add_offsets(self, *arguments)
        strike("offsets")

    def faulty_end(self):
        end(self)
        strike("commit")

    TransactionWriter._write, TransactionWriter._add_offsets, TransactionWriter._end = (
        faulty_write,
        faulty_offsets,
        faulty_end,
    )


def struck_at(step, name, nth=2, topic="labels"):
    """Options for `App.start`."""
    return {"module": "tests.service.crashing", "env": {"FAULT": f"{step}:{name}:{nth}", "FAULT_TOPIC": topic}}


def _arm_from_file(*_):
    step, topic = Path(os.environ["FAULT_FILE"]).read_text().split(":")
    _sabotage(step, signal.SIGKILL, 1, topic)


if __name__ == "__main__":
    if "FAULT_FILE" in os.environ:
        signal.signal(signal.SIGUSR1, _arm_from_file)
    else:
        step, name, nth = os.environ["FAULT"].split(":")
        _sabotage(step, signal.Signals[name], int(nth), os.environ["FAULT_TOPIC"])
    main()
