"""The Compose stack's own commands and files, as plain processes: fleet, Kafka, two replicas and Prometheus.

Another app shares their Prometheus job, as is usual on Kubernetes. Only the replicas run with --mixed.
"""

import json
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

import pytest
import yaml

from tests.broker import free_port
from tests.deploy.files import DEPLOY, alerts, dashboard, instructions, manifests, passes, read_yaml
from tests.programs import needs_program
from tests.service.harness import App, Replica
from tests.waiting import wait_for


class Stack(NamedTuple):
    replicas: list
    prometheus: str
    app_id: str

    def ask(self, path, **query):
        """None until Prometheus is up."""
        connection = HTTPConnection(self.prometheus, timeout=60)
        try:
            connection.request("GET", f"/api/v1/{path}?{urlencode(query)}")
            response = connection.getresponse()
            body = response.read()
        except ConnectionRefusedError:
            return None
        finally:
            connection.close()
        assert response.status in (200, 503), body
        return json.loads(body)["data"] if response.status == 200 else None

    def values(self, expression):
        found = self.ask("query", query=expression)
        return [float(each["value"][1]) for each in found["result"] if each["value"][1] != "NaN"] if found else []


@pytest.fixture(scope="module")
def stack(broker, tmp_path_factory):
    prometheus, folder = needs_program("prometheus", "prometheus"), tmp_path_factory.mktemp("prometheus")
    services = read_yaml("compose.yaml")["services"]
    with ExitStack() as running:
        app = running.enter_context(App(broker, partitions=4))

        def command_of(service):
            here = {"kafka:19092": broker.servers, "sensors": app.topic}
            return [here.get(word, word) for word in services[service]["command"]]

        def start(*command):
            process = running.enter_context(subprocess.Popen(command))
            running.callback(process.kill)

        start(sys.executable, "-m", "stream_nnpc", *command_of("fleet"))
        app.replicas += [Replica([*command_of("stream-nnpc"), "--app-id", app.id, "--mixed"]) for _ in range(2)]

        other = running.enter_context(closing(Replica(["demo"])))
        targets = [urlsplit(replica.url).netloc for replica in (*app.replicas, other)]

        config = read_yaml("prometheus/prometheus.yml")
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["scrape_configs"][0]["static_configs"] = [{"targets": targets}]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        shutil.copy(DEPLOY / "prometheus/alerts.yml", folder)
        address = f"127.0.0.1:{free_port()}"
        flags = {"config.file": folder / "prometheus.yml", "storage.tsdb.path": folder, "web.listen-address": address}
        start(prometheus, "--log.level=warn", *(f"--{flag}={value}" for flag, value in flags.items()))
        yield Stack(app.replicas, address, app.id)


def panel_queries(app_id, kind=".*"):
    return {
        (panel["title"], target["refId"]): target["expr"]
        .replace("$job", "stream-nnpc")
        .replace("$app_id", app_id)
        .replace("$kind", kind)
        .replace("$__rate_interval", "1m")
        for panel in dashboard()["panels"]
        for target in panel.get("targets", [])
    }


def test_every_panel_has_data(stack):
    empty = panel_queries(stack.app_id)
    assert len(empty) > 25

    def all_have_data():
        for panel in [panel for panel, query in empty.items() if stack.values(query)]:
            del empty[panel]
        return not empty

    wait_for(lambda: stack.values("up"), "the first scrape")
    wait_for(all_have_data, lambda: f"data in {empty}")
    (metric,) = re.findall(r"label_values\((\w+), job\)", json.dumps(dashboard()["templating"]))
    assert stack.ask("label/job/values", **{"match[]": metric}) == ["stream-nnpc"]
    wait_for(lambda: stack.ask("label/app_id/values", **{"match[]": metric}) == [stack.app_id, "demo"], "both apps")


def test_the_headline_figures_add_up_across_replicas(stack):
    queries = {title: query for (title, _), query in panel_queries(stack.app_id).items()}

    def shown():
        return [stack.values(queries[title]) for title in ("Replicas ready", "Streams", "Regimes")]

    def true():
        regimes = json.loads(stack.replicas[0].get("/api/regimes")[1])["regimes"]
        return [[2], [12], [len(regimes) or None]]

    wait_for(lambda: stack.values("stream_nnpc_partitions").count(2) == 2, "an even share")
    wait_for(lambda: stack.values("sum(stream_nnpc_streams)") == [24], "the streams of both apps")
    wait_for(lambda: shown() == true(), lambda: (shown(), true()))


def test_the_kind_narrows_just_the_panels_whose_series_have_one_and_an_app_without_kinds_has_them_all(stack):
    (selector,) = (each["query"] for each in dashboard()["templating"]["list"] if each["name"] == "kind")
    selector = re.fullmatch(r"label_values\((.*), kind\)", selector)[1].replace("$job", "stream-nnpc")
    (kind,) = wait_for(
        lambda: stack.ask("label/kind/values", **{"match[]": selector.replace("$app_id", stack.app_id)}), "a kind"
    )
    own, other, plain = panel_queries(stack.app_id, kind), panel_queries(stack.app_id, "other"), panel_queries("demo")
    for panel, query in own.items():
        wait_for(lambda query=query: stack.values(query), query)
        metrics = re.findall(r"stream_nnpc_\w+", query)
        if any(stack.values(f'{metric}{{kind="{kind}"}}') for metric in metrics):
            assert not stack.values(other[panel]), panel
    assert stack.values(plain["Streams", "A"]) == [12]


def test_every_alert_reads_series_that_exist(stack):
    text = " ".join(rule["expr"] + rule["annotations"]["action"] for rule in alerts())
    for selector in set(re.findall(r"stream_nnpc_\w+(?:\{.*?\})?", text)):
        wait_for(lambda selector=selector: stack.values(selector), selector)

    def health():
        return {rule["health"] for group in stack.ask("rules")["groups"] for rule in group["rules"]}

    wait_for(lambda: health() == {"ok"}, health)


def test_the_probes_of_the_image_and_the_pod_pass(stack):
    replica = stack.replicas[0].ready()
    (container,) = manifests()["Deployment"]["spec"]["template"]["spec"]["containers"]
    for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
        replica.until(lambda probe=probe: replica.get(container[probe]["httpGet"]["path"])[0] == 200, probe)
    _, _, check = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])
    here, found = re.subn(r"127\.0\.0\.1:9464", urlsplit(replica.url).netloc, check)
    assert found == 1
    passes(sys.executable, "-c", here)
