"""A real Apache Kafka broker on loopback, run from its Maven artifacts. It needs Java 17 and, once, Maven.

with Broker() as broker:
    broker.create_topic("sensors", partitions=4)
    ...  # connect to broker.servers

Kafka answers a request for a change before the change is in force. The methods here return once it is.
"""

import base64
import contextlib
import fcntl
import os
import random
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ConfigResource,
    ResourcePattern,
    ResourceType,
)
from kafka.errors import CoordinatorLoadInProgressError, CoordinatorNotAvailableError, KafkaError
from kafka.protocol.admin.client_quotas import AlterClientQuotasRequest

from stream_nnpc_connectors.kafka import compat
from tests.waiting import wait_for

KAFKA_VERSION = "4.4.0"
USERS = {"alice": "alice-s3cret-word", "bob": "bob-s3cret-word"}  # alice may do anything, bob nothing
# With these, the log cleaner does in seconds what takes it hours by default.
COMPACTED_QUICKLY = {
    "cleanup.policy": "compact",
    "segment.ms": "500",
    "delete.retention.ms": "1000",
    "min.cleanable.dirty.ratio": "0.001",
}

_POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>tests</groupId><artifactId>broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{KAFKA_VERSION}</version>
    </dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-api</artifactId><version>2.0.20</version></dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>2.0.20</version></dependency>
  </dependencies>
</project>
"""
_COPY_DEPENDENCIES = "org.apache.maven.plugins:maven-dependency-plugin:3.11.0:copy-dependencies"
_FIRST_PORT = 20_000 + int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 8 * 1500
_ports = iter(random.SystemRandom().sample(range(_FIRST_PORT, _FIRST_PORT + 1500), 1500))


class BrokerUnavailable(Exception):
    """This machine lacks something that the broker needs. The text says what to install."""


def jars():
    """The folder of Kafka's jars in the user's cache, fetched on first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stream-nnpc"
    folder = cache / f"kafka-{KAFKA_VERSION}"
    missing = [tool for tool in (["java"] if folder.exists() else ["java", "mvn"]) if not shutil.which(tool)]
    if missing:
        raise BrokerUnavailable(
            f"{' and '.join(missing)} not found. Install Java 17 or later and Maven "
            "(Debian, Ubuntu: apt install default-jre-headless maven; macOS: brew install openjdk maven)"
        )
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            with tempfile.TemporaryDirectory(dir=cache) as scratch:
                Path(scratch, "pom.xml").write_text(_POM)
                _check(["mvn", "-q", "-B", _COPY_DEPENDENCIES, "-DoutputDirectory=jars"], scratch)
                Path(scratch, "jars").rename(folder)
    return folder


def free_port():
    """A port that stays free until its server is up, and while that is down.

    So it is never given twice, is below the ports of outgoing connections, and is in a range of this pytest worker's.
    """
    for port in _ports:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise RuntimeError("no port is free")


def _check(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")


class Kafka:
    """What a client can do with the brokers at `servers`."""

    def admin(self):
        return KafkaAdminClient(bootstrap_servers=self.servers)

    def create_topic(self, name=None, partitions=1, configs=None):
        """Returns the topic's name, which is a fresh one unless given."""
        name = name or f"topic-{uuid.uuid4().hex[:8]}"
        with self.admin() as admin:
            topic = {"num_partitions": partitions, "configs": configs or {}}
            admin.create_topics({name: topic}, wait_for_metadata=True)
        return name

    def _await_markers(self):
        """A commit is acknowledged before its markers reach the partitions, and only they let readers past it."""
        ending = None

        def written():
            nonlocal ending
            try:
                listed = admin.list_transactions(state_filters=["PrepareCommit", "PrepareAbort"])
            except (CoordinatorLoadInProgressError, CoordinatorNotAvailableError):
                return False
            now = {each.transactional_id for listings in listed.values() for each in listings}
            ending = now if ending is None else ending & now
            return not ending

        with self.admin() as admin:
            wait_for(written, lambda: f"the markers of {ending}")

    def read(self, topic):
        """Every committed record that the topic holds now, partition by partition."""
        self._await_markers()
        with KafkaConsumer(bootstrap_servers=self.servers, isolation_level="read_committed") as consumer:
            compat.handle_compacted_logs(consumer)
            partitions = [TopicPartition(topic, number) for number in sorted(consumer.partitions_for_topic(topic))]
            if not partitions:
                return []
            consumer.assign(partitions)
            consumer.seek_to_beginning()
            ends, records = consumer.end_offsets(partitions), []
            while any(consumer.position(each) < ends[each] for each in partitions):
                records += [record for batch in consumer.poll(50, 10_000).values() for record in batch]
        records = [record for record in records if not isinstance(record, compat.DeletedOffsets)]
        return sorted(records, key=lambda record: (record.partition, record.offset))


class Broker(Kafka):
    """One broker whose ports and data outlast `stop`, `kill` and `start`.

    With `secure`, it also listens for SASL over TLS at `secure_servers`, with the certificate in
    `ca_file`, and checks permissions. At `mutual_servers` it wants that certificate, and `key_file`, of the client.
    At `login_servers` it wants SCRAM-SHA-256, and at `oauth_servers` an unsigned JWT, both with no TLS.
    `fast` lets the JVM compile fully: slower to start, quicker under load.
    `quorum` has the controller address of each broker of a cluster, and this is the `node`th of them, from 1.
    """

    def __init__(self, *, secure=False, fast=False, properties=None, quorum=None, node=1):
        self._java = ["java", "-Xmx512m", "-XX:+UseSerialGC", *([] if fast else ["-XX:TieredStopAtLevel=1"])]
        self._java += ["-XX:-UsePerfData", "-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote"]
        self._java += ["-cp", f"{jars()}/*", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
        self.folder = Path(tempfile.mkdtemp(prefix="stream-nnpc-broker-"))
        self.servers = f"127.0.0.1:{free_port()}"
        self.process = None
        quorum = quorum or [f"127.0.0.1:{free_port()}"]
        settings = {
            "process.roles": "broker,controller",
            "node.id": node,
            "listeners": f"PLAINTEXT://{self.servers},CONTROLLER://{quorum[node - 1]}",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": ",".join(f"{number}@{each}" for number, each in enumerate(quorum, 1)),
            "log.dirs": self.folder / "data",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "auto.create.topics.enable": "false",
            "log.cleaner.dedupe.buffer.size": 16 << 20,
            "log.cleaner.backoff.ms": 500,
            "log.retention.check.interval.ms": 1000,
            "log.initial.task.delay.ms": 1000,
        }
        formatting = self._secure(settings) if secure else []
        settings |= properties or {}
        (self.folder / "server.properties").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        cluster = (
            base64.urlsafe_b64encode(b"\0" + uuid.uuid5(uuid.NAMESPACE_URL, quorum[0]).bytes[1:]).decode().rstrip("=")
        )
        storage = ["kafka.tools.StorageTool", "format", "-t", cluster, "-c", "server.properties", *formatting]
        _check([*self._java, *storage], self.folder)

    def _secure(self, settings):
        self.secure_servers, self.mutual_servers, self.login_servers = (f"127.0.0.1:{free_port()}" for _ in range(3))
        self.oauth_servers = f"127.0.0.1:{free_port()}"
        self.ca_file, self.key_file = self.folder / "certificate.pem", self.folder / "key.pem"
        request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -keyout key.pem -out certificate.pem"
        _check([*request.split(), "-subj", "/CN=broker", "-addext", "subjectAltName=IP:127.0.0.1"], self.folder)
        (self.folder / "keystore.pem").write_text(self.key_file.read_text() + self.ca_file.read_text())
        users = " ".join(f'user_{name}="{word}"' for name, word in USERS.items())
        modules = "org.apache.kafka.common.security"
        settings["listeners"] += f",SASL_SSL://{self.secure_servers},SSL://{self.mutual_servers}"
        settings["listeners"] += f",LOGIN://{self.login_servers},OAUTH://{self.oauth_servers}"
        protocols = "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL,LOGIN:SASL_PLAINTEXT"
        settings |= {
            "listener.security.protocol.map": f"{protocols},OAUTH:SASL_PLAINTEXT",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.folder / "keystore.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.ca_file,
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
            "listener.name.sasl_ssl.plain.sasl.jaas.config": f"{modules}.plain.PlainLoginModule required {users};",
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": f"{modules}.scram.ScramLoginModule required;",
            "listener.name.login.sasl.enabled.mechanisms": "SCRAM-SHA-256",
            "listener.name.login.scram-sha-256.sasl.jaas.config": f"{modules}.scram.ScramLoginModule required;",
            "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
            "listener.name.oauth.oauthbearer.sasl.jaas.config": (
                f'{modules}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";'
            ),
            # A session then ends when its token expires.
            "listener.name.oauth.oauthbearer.connections.max.reauth.ms": 3_600_000,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:alice;User:CN=broker",
        }
        logins = [f"[name={name},password={word}]" for name, word in USERS.items()]
        return [f"--add-scram=SCRAM-SHA-{bits}={login}" for bits in (256, 512) for login in logins]

    def launch(self):
        """Start, without waiting for it."""
        with (self.folder / "broker.log").open("ab") as log:
            command = [*self._java, "kafka.Kafka", "server.properties"]
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)

    def start(self):
        self.launch()
        deadline = time.monotonic() + 120
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                host, port = self.servers.split(":")
                socket.create_connection((host, int(port)), 1).close()
                with self.admin() as admin:
                    if admin.describe_cluster()["brokers"]:
                        return self
            except (OSError, KafkaError):
                time.sleep(0.1)
        self.kill()
        raise RuntimeError(f"the broker did not start:\n{(self.folder / 'broker.log').read_text()[-3000:]}")

    def stop(self):
        """Shut down in good order."""
        self.process.terminate()
        self.process.wait(120)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def close(self):
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.close()

    def configure(self, setting, value):
        def in_force():
            described = admin.describe_configs([ConfigResource("broker", "1")], config_filter="all")
            return described["broker"]["1"][setting]["value"] == value

        with self.admin() as admin:
            admin.alter_configs([ConfigResource("broker", "1", {setting: value})])
            wait_for(in_force, f"{setting} to be {value}")

    def limit_producer(self, client_id, bytes_a_second):
        entry = [("client-id", client_id)], [("producer_byte_rate", float(bytes_a_second), False)]
        request = AlterClientQuotasRequest(entries=[entry], validate_only=False)
        with self.admin() as admin:
            assert [each.error_code for each in compat.send_request(admin, 1, request).entries] == [0]

    def allow(self, user, kind, name, pattern, *operations):
        resource = ResourcePattern(ResourceType[kind], name, ACLResourcePatternType[pattern])
        rules = [ACL(f"User:{user}", "*", ACLOperation[each], ACLPermissionType.ALLOW, resource) for each in operations]
        with self.admin() as admin:
            assert not admin.create_acls(rules)["failed"]
            wait_for(lambda: all(admin.describe_acls(rule)[0] for rule in rules), f"permission on {name}")
