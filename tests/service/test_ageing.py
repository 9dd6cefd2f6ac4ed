"""What only time brings: the log cleaner, retention, and the expiry of ids and offsets."""

import signal
import time

from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from stream_nnpc.service.kafka.admin import reset
from stream_nnpc_connectors.kafka.options import KafkaOptions
from tests.broker import COMPACTED_QUICKLY, Broker
from tests.service.checks import QUICK, assert_exactly_once, frozen, starts
from tests.service.crashing import struck_at
from tests.service.harness import App
from tests.service.sensors import HOP, LENGTH, Sensors
from tests.waiting import wait_for


def has_empty_marker(broker, topic):
    """Also rolls the log, since only closed segments are cleaned. Plain kafka-python crashes on such a marker."""
    with KafkaProducer(bootstrap_servers=broker.servers) as producer:
        producer.send(topic, b"x", b"filler", partition=0).get(30)
    with KafkaConsumer(bootstrap_servers=broker.servers, isolation_level="read_committed") as consumer:
        consumer.assign([TopicPartition(topic, 0)])
        consumer.seek_to_beginning()
        try:
            consumer.poll(300)
            consumer.poll(0)
        except RuntimeError as error:
            return "StopIteration" in str(error)
    return False


def test_an_app_starts_again_after_the_cleaner_has_passed_over_a_crashed_commit(broker):
    with App(broker, *QUICK, partitions=1, aged=True) as app, Sensors(broker, app.topic, 3) as sensors:
        sensors.send(12)
        replica = app.start(**struck_at("written", "SIGKILL", nth=1, topic="models"))
        assert replica.process.wait(120) == -signal.SIGKILL, replica.log
        topics = f"{app.id}.state", f"{app.id}.models"
        wait_for(lambda: all([has_empty_marker(broker, topic) for topic in topics]), "empty markers")  # noqa: C419
        app.start().reaches("regimes", 3)
        assert_exactly_once(app, sensors, from_model=6)


def test_compacted_input_is_warned_of_its_losses_are_counted_and_no_segment_spans_them(broker, tmp_path):
    with (
        App(broker, *frozen(tmp_path), partitions=1, input_configs=COMPACTED_QUICKLY) as app,
        Sensors(broker, app.topic, 1) as sensors,
    ):
        sensors.send(1, 300)
        replica = app.start()
        replica.reaches("messages_total", 1)
        assert replica.stop() == 0
        assert f"input topic {app.topic} is compacted" in replica.log
        sensors.send(20, 300)

        def cleaned():
            time.sleep(0.3)
            sensors.raw(b"filler", b"").get(30)
            return sum(each.key == b"sensor-0" for each in broker.read(app.topic)) == 1

        wait_for(cleaned, "compaction")
        replica = app.start()
        with broker.admin() as admin:
            (end,) = admin.list_partition_offsets({TopicPartition(app.topic, 0): -1}).values()
        replica.until(
            lambda: replica.metric("messages_total") + replica.metric("lost_offsets_total") == end.offset - 1,
            "every offset to be read or counted as lost",
        )
        assert replica.metric("lost_offsets_total") >= 19
        assert "were deleted before they were read" in replica.log
        assert starts(app, "sensor-0") == [0, 300]


def test_markers_and_aborted_records_in_the_input_are_not_losses(broker, tmp_path):
    with (
        App(broker, *frozen(tmp_path), partitions=1) as app,
        KafkaProducer(bootstrap_servers=broker.servers, transactional_id=app.topic) as producer,
    ):
        producer.init_transactions()
        for number in range(8):
            producer.begin_transaction()
            for half in range(2):
                producer.send(app.topic, b'{"values": %r}' % [(n * n + number + half) % 17 for n in range(HOP)], b"a")
            producer.flush()
            (producer.abort_transaction if number % 2 else producer.commit_transaction)()
        replica = app.start()
        replica.reaches("messages_total", 8)
        assert replica.metric("lost_offsets_total") == 0
        assert starts(app, "a") == list(range(0, 8 * HOP - LENGTH + 1, HOP))


def test_an_app_outlasts_the_expiry_of_its_transactional_id_its_producer_id_and_its_offsets(broker, tmp_path):
    expiry = {
        "transactional.id.expiration.ms": 6000,  # longer than a busy machine takes from connecting to committing
        "transaction.remove.expired.transaction.cleanup.interval.ms": 200,
        "producer.id.expiration.ms": 6000,
        "producer.id.expiration.check.interval.ms": 200,
    }
    with (
        Broker(properties=expiry) as forgetful,
        App(forgetful, *frozen(tmp_path)) as app,
        Sensors(forgetful, app.topic, 3) as sensors,
        forgetful.admin() as admin,
    ):
        # This broker is new, so it has no group coordinator yet.
        kafka = KafkaOptions(bootstrap_servers=forgetful.servers)
        assert reset(kafka, "never-run", keep_offsets=False, outputs=False) == []
        sensors.send(2)
        replica = app.start()
        replica.reaches("segments_total", sensors.segments)
        wait_for(lambda: not any(admin.list_transactions().values()), "the id to expire")
        sensors.send(2)
        replica.reaches("segments_total", sensors.segments)
        assert replica.stop() == 0
        wait_for(lambda: admin.delete_groups([app.id])[app.id] == "OK", "the offsets to go")  # as after seven days
        sensors.send(2)
        app.start()
        assert_exactly_once(app, sensors)
