"""Three brokers that each hold a replica of every partition."""

from typing import Self

from kafka.errors import KafkaError

from tests.broker import Broker, Kafka, free_port

SIZE = 3
_PROPERTIES = {
    "default.replication.factor": SIZE,
    "offsets.topic.replication.factor": SIZE,
    "transaction.state.log.replication.factor": SIZE,
    "min.insync.replicas": 2,
    "transaction.state.log.min.isr": 2,
    "transaction.state.log.num.partitions": SIZE,  # so that every broker coordinates some transactions
    # The cluster notices a failure, and undoes its effects, sooner than by default.
    "broker.heartbeat.interval.ms": 750,
    "broker.session.timeout.ms": 3000,
    "replica.lag.time.max.ms": 5000,
    "leader.imbalance.check.interval.seconds": 20,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    # Less work for a machine that runs all three.
    "log.cleaner.backoff.ms": 3000,
    "log.cleaner.dedupe.buffer.size": 2 << 20,
    "log.retention.check.interval.ms": 3000,
    "log.segment.delete.delay.ms": 1000,
    "log.index.size.max.bytes": 1 << 16,
    "metadata.max.idle.interval.ms": 0,
    "num.io.threads": 2,
    "num.network.threads": 1,
}


class Cluster(Kafka):
    """Each broker is a controller too, so the cluster works while two are up."""

    def __init__(self) -> None:
        quorum = [f"127.0.0.1:{free_port()}" for _ in range(SIZE)]
        self.brokers = [Broker(properties=_PROPERTIES, quorum=quorum, node=node) for node in range(1, SIZE + 1)]
        self.servers = ",".join(broker.servers for broker in self.brokers)

    def __enter__(self) -> Self:
        self.revive()
        return self

    def __exit__(self, *_: object) -> None:
        for broker in self.brokers:
            broker.close()

    def revive(self) -> None:
        """Launch the brokers that are down."""
        for broker in self.brokers:
            if broker.process is None or broker.process.poll() is not None:
                broker.launch()

    def is_whole(self) -> bool:
        """Whether every broker is up and in sync."""
        self.revive()  # a broker gives up if its last registration outlasts its start
        try:
            for broker in self.brokers:
                with broker.admin() as admin:
                    brokers, topics = admin.describe_cluster()["brokers"], admin.describe_topics()
                in_sync = [len(partition["isr_nodes"]) for topic in topics for partition in topic["partitions"]]
                if min([len(brokers), *in_sync]) < SIZE:
                    return False
        except KafkaError:
            return False
        return True
