"""Reads the files under deploy/."""

import json
import subprocess
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def manifests():
    return {each["kind"]: each for each in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())}


def dashboard():
    return json.loads((DEPLOY / "grafana/dashboard.json").read_text())


def alerts():
    return [rule for group in read_yaml("prometheus/alerts.yml")["groups"] for rule in group["rules"]]


def instructions(word):
    """The arguments of the Dockerfile's instructions of one kind."""
    lines = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "").splitlines()
    return [line.removeprefix(word).strip() for line in lines if line.startswith(word + " ")]


def image_environment():
    return dict(pair.split("=", 1) for pair in instructions("ENV"))


def passes(*command, **options):
    """Runs a checker, and returns what it printed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr
