"""`run --mixed`."""

import json
from collections import Counter, defaultdict

from tests.service.checks import QUICK, refusal
from tests.service.harness import App, command
from tests.service.sensors import Sensors
from tests.service.verifier import verify
from tests.waiting import wait_for

# The stream's prefix: its rate, its kind, and the segment length that is chosen for it.
PLANT = {"slow": (50, "1ch@50Hz", 256), "fast": (200, "1ch@200Hz", 512)}


class RatedSensors(Sensors):
    def __init__(self, broker, topic, prefix):
        super().__init__(broker, topic, 6, prefix=prefix, seed=len(prefix))
        self._rate = PLANT[prefix][0]

    def raw(self, key, value, **options):
        return super().raw(key, json.dumps(json.loads(value) | {"rate": self._rate}).encode(), **options)


def faults_of(app, prefix):
    _, kind, length = PLANT[prefix]
    inputs = [each for each in app.broker.read(app.topic) if each.key.startswith(prefix.encode())]
    labels, events = (
        [each for each in app.read(name) if json.loads(each.value)["kind"] == kind] for name in ("labels", "events")
    )
    verdict = verify(inputs, labels, [], events, length=length, hop=length // 4, from_model=8)
    return {fault: count for fault, count in verdict.faults.items() if count}


def test_two_replicas_and_a_kill_label_every_kind_once_with_ids_of_its_own(broker):
    with (
        App(broker, *QUICK, "--mixed", "--max-kinds", 2, "--segment-length", "auto", partitions=4) as app,
        RatedSensors(broker, app.topic, "slow") as slow,
        RatedSensors(broker, app.topic, "fast") as fast,
    ):
        replicas = [app.start(), app.start()]
        for replica in replicas:
            replica.until(lambda replica=replica: replica.metric("partitions") == 2, "an even share")
        slow.send(30)
        fast.send(1, size=200)  # too few to choose by, so they wait in snapshots
        (leader,) = (each for each in replicas if each.metric("learner"))
        (survivor,) = (each for each in replicas if each is not leader)
        leader.reaches("regimes", 3, kind="1ch@50Hz")
        for _ in range(10):
            slow.send(1)
        leader.kill()
        slow.send(20)
        fast.send(100)
        wait_for(lambda: not any(faults_of(app, prefix).get("labels lost") for prefix in PLANT), lambda: survivor.log)
        assert [faults_of(app, prefix) for prefix in PLANT] == [{}, {}]

        kinds_of_id = defaultdict(set)
        for record in app.records("labels") + app.records("events"):
            kinds_of_id[record["regime"]].add(record["kind"])
        del kinds_of_id[None]
        assert all(len(kinds) == 1 for kinds in kinds_of_id.values())
        assert min(Counter(min(kinds) for kinds in kinds_of_id.values())[kind] for _, kind, _ in PLANT.values()) >= 3

        for prefix, (_, kind, length) in PLANT.items():
            survivor.reaches("streams", 6, kind=kind)
            assert survivor.metric("regimes", kind=kind) == 3
            status = json.loads(survivor.get(f"/api/status?kind={kind}")[1])
            assert (status["kind"], status["segment_length"], len(status["kinds"])) == (kind, length, 2)
            assert json.loads(survivor.get(f"/api/stream?name={prefix}-0")[1])["kind"] == kind

        Sensors.raw(slow, b"third", b'{"rate": 9000, "values": [1, 2]}')
        survivor.reaches("rejected_total", 1, reason="too_many_kinds")
        assert len(app.read("rejected")) == 1

        regime = [each for each in app.records("labels") if each["status"] == "known"][-1]
        assert "give --kind: 1ch@50Hz, 1ch@200Hz" in command("regimes", *app.target).stderr
        named = command("regimes", *app.target, "--kind", regime["kind"], "--name", f"{regime['regime']}=idle")
        assert (named.returncode, "idle" in named.stdout) == (0, True), named.stderr
        survivor.reaches("regime_streams", 1, name="idle", kind=regime["kind"])
        assert survivor.stop() == 0
        assert "Traceback" not in leader.log + survivor.log

        app.flags.remove("--mixed")
        assert "the app was started with --mixed" in refusal(app.start())
