"""Runs `stream-nnpc run` as users do, and watches it from outside."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import urllib.error
import urllib.request
import uuid
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.broker import COMPACTED_QUICKLY
from tests.waiting import wait_for

ROOT = Path(__file__).parents[2]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def command(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "stream_nnpc", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=180,
        stdin=subprocess.DEVNULL,
        **options,
    )


def environment(source):
    """For a Python that imports the project from this folder, wherever it is installed or started."""
    return os.environ | {"PYTHONPATH": f"{source}{os.pathsep}{source / 'connectors'}", "PYTHONSAFEPATH": "1"}


class Replica:
    """One process, of the code in `source`. Its output goes to a file, so that it never waits for a reader."""

    def __init__(self, arguments, *, module="stream_nnpc", env=None, prefix=(), source=ROOT):
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `close`)
        self.process = subprocess.Popen(
            [*prefix, sys.executable, "-m", module, *map(str, arguments), "--listen", "127.0.0.1:0"],
            stdout=self._output,
            stderr=self._output,
            env=environment(source) | (env or {}),
        )
        self._url = None

    @property
    def log(self):
        return os.pread(self._output.fileno(), 1 << 24, 0).decode()

    @property
    def url(self):
        self._url = self._url or self.until(lambda: re.search(r"http://127.0.0.1:\d+", self.log), "its address")[0]
        return self._url

    def until(self, condition, what, seconds=120):
        def holds():
            value = condition()
            assert value or self.process.poll() is None, f"it ended before {what}:\n{self.log}"
            return value

        return wait_for(holds, lambda: f"{what}:\n{self.log}", seconds)

    def get(self, path):
        try:
            with _DIRECT.open(self.url + path, timeout=60) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def ready(self):
        self.until(lambda: self.get("/readyz")[0] == 200, "being ready")
        return self

    def samples(self):
        return [each for family in text_string_to_metric_families(self.get("/metrics")[1]) for each in family.samples]

    def metric(self, name, /, **labels):
        """The sum of the series that have these labels."""
        names = (name, f"stream_nnpc_{name}")
        return sum(
            each.value for each in self.samples() if each.name in names and labels.items() <= each.labels.items()
        )

    def reaches(self, name, value, /, **labels):
        self.until(lambda: self.metric(name, **labels) >= value, f"{name} {labels or ''} to reach {value}")

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def await_freeze(self):
        """Its log tells of a freeze before it happens, and a thaw that came first would be lost."""
        flags = os.WSTOPPED | os.WNOWAIT | os.WNOHANG
        self.until(lambda: os.waitid(os.P_PID, self.process.pid, flags), "the freeze")

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def stop(self):
        """Its exit code after SIGTERM."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def close(self):
        self.kill()
        self._output.close()


class App:
    """A fresh input topic and app id. If `aged`, compaction and retention work on the app's topics within seconds."""

    def __init__(self, broker, *flags, partitions=2, name=None, aged=False, input_configs=None):
        self.broker, self.id = broker, name or f"app-{uuid.uuid4().hex[:8]}"
        self.topic = broker.create_topic(f"{self.id}-input", partitions, input_configs)
        if aged:
            broker.create_topic(f"{self.id}.state", partitions, COMPACTED_QUICKLY)
            broker.create_topic(f"{self.id}.models", 1, COMPACTED_QUICKLY)
            broker.create_topic(f"{self.id}.offers", 1, {"segment.ms": "500", "retention.ms": "2000"})
        self.target = ["--bootstrap-servers", broker.servers, "--app-id", self.id]
        self.flags = ["--topic", self.topic, *flags]
        self.replicas = []

    def start(self, *flags, **options):
        self.replicas.append(Replica(["run", *self.target, *self.flags, *flags], **options))
        return self.replicas[-1]

    def read(self, name):
        return self.broker.read(f"{self.id}.{name}")

    def records(self, name):
        return [json.loads(record.value) for record in self.read(name)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for replica in self.replicas:
            replica.close()
