"""`replay --report`, opened from disk in Chromium."""

import json
import re
from collections import Counter

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from click.testing import CliRunner
from playwright.sync_api import expect

from stream_nnpc.cli.main import cli
from stream_nnpc.monitoring.status.page import report_page
from stream_nnpc.monitoring.status.report import Report
from tests.monitoring.fleet import HUM, MARKUP, SETTINGS, WHINE, label, tone


def replay(folder, *flags):
    report = folder.parent / "report.html"
    result = CliRunner().invoke(cli, ["replay", str(folder), "--segment-length=256", f"--report={report}", *flags])
    assert result.exit_code == 0, result.output
    return report, [json.loads(line) for line in result.stdout.splitlines()]


def data_of(html):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', html)[1])


@pytest.fixture
def folder(tmp_path):
    rng, folder = np.random.default_rng(0), tmp_path / "rig"
    folder.mkdir()
    for name, plan in {"pump-10": [HUM, HUM, HUM, WHINE], "pump-2": [WHINE, WHINE]}.items():
        signal = np.concatenate([tone(hertz, 10_000, rng) for hertz in plan])
        np.save(folder / f"{name}.npy", np.column_stack([signal, rng.standard_normal(len(signal))]))
    return folder


@pytest.mark.slow
def test_the_report_holds_exactly_the_labels_printed_and_is_repeatable(folder):
    report, labels = replay(folder, "--final")
    first = report.read_text(encoding="utf-8")
    for stream in data_of(first)["streams"]:
        own = [each for each in labels if each["stream"] == stream["stream"]]
        printed = [each["status"] if each["regime"] is None else each["regime"] for each in own]
        assert [[s for at, s in stream["runs"] if at <= each["start"] + 128][-1] for each in own] == printed
        assert stream["counts"] == Counter(map(str, printed))
    assert str(folder) not in first
    assert replay(folder, "--final")[0].read_text(encoding="utf-8") == first


def test_the_report_shows_whole_recordings_with_no_server(folder, visit):
    page = visit(replay(folder, "--final", "--sample-rate=1000")[0].as_uri())
    expect(page).to_have_title("2 regimes in 2 recordings · rig")
    expect(page.locator(".rows .name")).to_have_text(["pump-2", "pump-10"])
    expect(page.locator(".rows .since")).to_have_text(["100%", re.compile("7[45]%")])
    expect(page.locator(".ruler span").last).to_have_text("40 s")
    line = page.locator(".timeline").first
    assert line.locator(".run").bounding_box()["width"] / line.bounding_box()["width"] == pytest.approx(0.5, abs=0.01)
    assert not (audit := Axe().run(page)).violations_count, audit.generate_report()

    hum = page.locator(".card", has_text="1 recording")
    expect(hum).to_contain_text(re.compile(r"Peaks(99\.\d|10[01])\sHz.*First seenpump-10, 0\ss"))
    page.get_by_label("Channel").select_option("1")
    expect(hum).to_contain_text("Peaksnone")
    hum.click()
    expect(page.locator("dialog figure")).to_have_count(2)
    page.locator("dialog").get_by_role("link", name="1 recording").click()
    expect(page.locator(".rows .name")).to_have_text(["pump-10"])


def test_too_little_data_gives_a_report_that_says_so(tmp_path, visit):
    (folder := tmp_path / "rig").mkdir()
    for name, samples in {"brief": 300, "stub": 20}.items():
        np.save(folder / f"{name}.npy", np.random.default_rng(0).standard_normal(samples))
    page = visit(replay(folder)[0].as_uri() + "#stream=brief")
    expect(page.locator(".verdict")).to_contain_text("No regimes were found")
    expect(page.locator("footer")).to_contain_text("Too short to label: stub.")
    expect(page.locator("dialog .chart")).to_contain_text("cycles/sample")


def test_names_stay_text_and_gaps_and_long_recordings_are_drawn(fleet, tmp_path, visit):
    fleet.play(MARKUP, HUM)
    report = Report(SETTINGS)
    report.record([label(MARKUP, k % 2, 64 * k) for k in [*range(20_000), 40_000]], [])
    html = report_page(report.data(fleet.engine.labeller, [tmp_path]))
    runs = data_of(html)["streams"][0]["runs"]
    assert len(runs) < 1500
    assert runs[-2:] == [[64 * 19_999 + 256, "silent"], [64 * 40_000, 0]]
    (path := tmp_path / "report.html").write_text(html, encoding="utf-8")
    page = visit(path.as_uri())
    expect(page.locator(".rows .name")).to_have_text(MARKUP)
    expect(page.locator("img")).to_have_count(0)


def test_a_report_path_that_cannot_be_written_is_refused_before_the_work(folder):
    result = CliRunner().invoke(cli, ["replay", str(folder), "--report", str(folder / "none" / "report.html")])
    assert (result.exit_code, result.stdout) == (2, "")
    assert "there is no folder" in result.stderr
