"""What can be checked of deploy/ with no Docker, Kubernetes or systemd running."""

import json
import re
import shlex
import sys
from pathlib import Path

import click
import pytest
import yaml

from stream_nnpc.cli.main import cli
from tests.deploy.files import DEPLOY, ROOT, alerts, image_environment, instructions, manifests, passes, read_yaml
from tests.programs import needs_program

BIN = Path(sys.executable).parent
UNIT = (DEPLOY / "systemd/stream-nnpc.service").read_text()


@pytest.fixture
def accepted(monkeypatch):
    """Has the real command line parse and check some settings, and returns what the command would be run with."""

    def parse(arguments, environment):
        command = cli.get_command(None, arguments[0])
        ours = {name: value for name, value in environment.items() if name.startswith("STREAM_NNPC_")}
        assert ours.keys() <= {each.envvar for each in command.params}, "a misspelt variable would be ignored"
        for name, value in ours.items():
            monkeypatch.setenv(name, value)
        body, given = command.callback, {}
        while hasattr(body, "__wrapped__"):  # each wrapper builds and checks one group of settings
            wrapper, body = body, body.__wrapped__
        (cell,) = (cell for cell in wrapper.__closure__ if cell.cell_contents is body)
        monkeypatch.setattr(cell, "cell_contents", given.update)
        with command.make_context(arguments[0], arguments[1:], parent=click.Context(cli)) as context:
            command.invoke(context)
        return given

    return parse


@pytest.mark.slow
def test_the_compose_file_fits_its_schema_and_keeps_to_loopback():
    passes(BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")
    services = read_yaml("compose.yaml")["services"].values()
    assert {port.split(":")[0] for service in services for port in service.get("ports", [])} == {"127.0.0.1"}
    mounted = [volume.split(":")[0] for service in services for volume in service.get("volumes", [])]
    assert all((DEPLOY / path).exists() for path in mounted if path.startswith("."))


def test_the_compose_commands_are_accepted_and_meet(accepted):
    services = read_yaml("compose.yaml")["services"]
    fleet, service = (accepted(services[name]["command"], image_environment()) for name in ("fleet", "stream-nnpc"))
    assert [fleet["topic"]] == service["options"].topics
    assert fleet["topic"] in services["create-topic"]["command"]
    assert fleet["kafka"].bootstrap_servers == service["kafka"].bootstrap_servers
    assert f"//{service['kafka'].bootstrap_servers}," in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    host, port = service["monitoring"].listen.split(":")
    (job,) = read_yaml("prometheus/prometheus.yml")["scrape_configs"]
    assert (host, job["static_configs"]) == ("0.0.0.0", [{"targets": [f"stream-nnpc:{port}"]}])


def test_the_manifests_fit_their_schemas():
    assert passes(BIN / "kubernetes-validate", "--strict", DEPLOY / "kubernetes.yaml").count("passed") == 4


def test_the_pods_settings_are_accepted(accepted, tmp_path):
    pod, settings = manifests()["Deployment"]["spec"]["template"]["spec"], manifests()["ConfigMap"]["data"]
    (container,) = pod["containers"]
    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    for key in re.findall(r"--from-file=([\w.]+)=", (DEPLOY / "kubernetes.yaml").read_text()):
        (tmp_path / key).write_text("secret")
    settings = {name: value.replace(mounts["kafka"], str(tmp_path)) for name, value in settings.items()}
    given = accepted(container["args"], image_environment() | settings)
    assert given["kafka"].connection().items() >= {("security_protocol", "SASL_SSL"), ("sasl_plain_password", "secret")}
    assert given["monitoring"].listen == f"0.0.0.0:{container['ports'][0]['containerPort']}"
    assert mounts["kernels"] == image_environment()["NUMBA_CACHE_DIR"]
    assert instructions("USER") == ["{runAsUser}:{runAsGroup}".format(**pod["securityContext"])]


def test_the_unit_is_sound(tmp_path):
    unit = tmp_path / "stream-nnpc.service"
    unit.write_text(re.sub(r"(?m)^#(?=\w+=)", "", UNIT).replace("/opt/stream-nnpc/bin", str(BIN)))
    # A wrong key is only a warning.
    assert unit.name not in passes(needs_program("systemd-analyze", "systemd"), "verify", unit)


def test_the_units_settings_are_accepted(accepted):
    command = re.search("^ExecStart=(.*)", UNIT, re.MULTILINE)[1]
    _, *arguments = (word.replace("/etc/stream-nnpc", str(DEPLOY / "systemd")) for word in shlex.split(command))
    given = accepted(arguments, {})
    assert (given["options"].topics, given["monitoring"].listen) == (["sensors"], "127.0.0.1:9464")


@pytest.mark.slow
def test_the_image_gets_the_sources_and_compiles_every_kernel():
    allowed = re.findall("^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    copied = [path for copy in instructions("COPY") if not copy.startswith("--from") for path in copy.split()[:-1]]
    assert sorted(copied) == sorted(allowed)
    assert all((ROOT / path).exists() for path in copied)

    _, _, compiling = json.loads(instructions("RUN")[-1])
    report = """
import gc, json, numba
kernels = [each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher]
print(json.dumps({each.__name__: bool(each.signatures) for each in kernels if "stream_nnpc" in each.__module__}))
"""
    used = json.loads(passes(sys.executable, "-c", compiling + report))
    sources = "".join(path.read_text() for path in (ROOT / "stream_nnpc").rglob("*.py"))
    assert [name for name in re.findall(r"@kernel\ndef (\w+)", sources) if not used.get(name)] == []


def test_the_alerts_fire_when_they_should():
    promtool = needs_program("promtool", "prometheus")
    cases = Path(__file__).with_name("alert_cases.yml")
    passes(promtool, "check", "config", DEPLOY / "prometheus/prometheus.yml")
    passes(promtool, "test", "rules", cases)
    for rule in alerts():
        assert f'alertname="{rule["alert"]}"' in cases.read_text()
        assert rule["annotations"].keys() == {"summary", "action"}


def test_the_manual_covers_every_alert():
    documented = re.findall(r"^\| `(StreamNnpc\w+)`", (ROOT / "docs/operations.md").read_text(), re.MULTILINE)
    assert documented == [rule["alert"] for rule in alerts()]


def test_the_manuals_own_rule_is_sound(tmp_path):
    (rule,) = re.findall(r"(?s)```yaml\n(.*?)```", (ROOT / "docs/operations.md").read_text())
    (path := tmp_path / "rules.yml").write_text(
        yaml.safe_dump({"groups": [{"name": "x", "rules": yaml.safe_load(rule)}]})
    )
    assert "1 rules found" in passes(needs_program("promtool", "prometheus"), "check", "rules", path)
