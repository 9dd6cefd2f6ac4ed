"""The name under which a replica writes its transactions."""

import contextlib
import uuid

from kafka import errors

from stream_nnpc_connectors.kafka.coordinator import Coordinator


class TransactionalId:
    """One that has been used is not used again.

    Starting a producer wipes the record of how the id's last transaction ended, which a `Mender` may yet need.
    """

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self._last: str | None = None

    def next(self, coordinator: Coordinator) -> str:
        """For a new producer, once the last is closed. Aborts what that left open, so that readers need not wait."""
        if self._last is not None:
            with contextlib.suppress(errors.KafkaError):  # the transaction's timeout does the same, later
                standing = coordinator.standing(self._last)
                if standing is None:
                    return self._last
                if standing.fenced_as_committed is None:
                    if standing.state == "Empty":  # so a replica that keeps failing leaves no heap of ids
                        return self._last
                    if standing.state == "Ongoing":
                        coordinator.abort(self._last, standing)
        self._last = f"{self.prefix}{uuid.uuid4().hex}"
        return self._last
