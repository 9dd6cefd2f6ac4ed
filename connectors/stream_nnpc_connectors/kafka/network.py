"""The sockets and the I/O thread behind a kafka-python client."""

from kafka.net.compat import KafkaNetClient


class Network(KafkaNetClient):  # type: ignore[misc]
    """The library closes sockets on the caller's thread, while its own may be reading them."""

    def close(self, node_id: int | str | None = None) -> None:
        # A producer has no such thread: its sender both uses the sockets and closes them.
        if self._net._io_thread is not None:
            self._net.run(self._manager.close, node_id)
        super().close(node_id)
