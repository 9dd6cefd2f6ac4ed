"""`stream-nnpc`, but every commit takes a second longer, and a message with the key "stall" stops the loop for good."""

import threading
import time

from stream_nnpc.cli.main import main
from stream_nnpc.service.kafka import daemon
from stream_nnpc_connectors.intake.intake import Intake
from stream_nnpc_connectors.kafka.transactions import TransactionWriter


def _sabotage():
    add, end = Intake.add, TransactionWriter._end

    def stalling_add(self, source, key, value):
        if key == b"stall":
            daemon.STUCK_AFTER = daemon.STOP_WITHIN = 1.0  # to shorten the test
            threading.Event().wait()
        add(self, source, key, value)

    def slow_end(self):
        time.sleep(1)
        end(self)

    Intake.add, TransactionWriter._end = stalling_add, slow_end


if __name__ == "__main__":
    _sabotage()
    main()
