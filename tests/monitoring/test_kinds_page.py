import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from stream_nnpc import Settings
from stream_nnpc.monitoring.monitor import Monitor
from tests.cli.test_replay import replay
from tests.pipeline.test_mixed_pipeline import Driver
from tests.plant import write_plant


@pytest.mark.parametrize("width", [1280, 375])
def test_the_report_has_a_tab_for_each_kind(visit, tmp_path, tmp_path_factory, width):
    plant, report = write_plant(tmp_path_factory.mktemp("plant")), tmp_path / "report.html"
    assert replay(plant, "--mixed", "--segment-length=auto", "--final", "--report", report).exit_code == 0
    page = visit(report.as_uri(), width)
    expect(page.locator("#kinds b")).to_have_text(["ia+ib@500Hz", "temperature@2Hz", "vibration@2kHz"])
    expect(page.locator("#streams a.name")).to_have_text(["motor"])
    page.locator("#kinds a", has_text="vibration").click()
    expect(page.locator("#kinds [aria-current]")).to_contain_text("2 streams, 2 regimes")
    expect(page.locator("#streams a.name")).to_have_text(["pump-1", "pump-2"])
    expect(page.locator(".figures")).to_contain_text("2,000")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert Axe().run(page).violations_count == 0
    page.locator("#streams a.name", has_text="pump-2").click()
    expect(page.locator("#detail")).to_contain_text("pump-2")


def test_the_live_page_has_a_tab_for_each_kind_and_follows_a_stream_to_another(visit, served):
    monitor, driver = Monitor(Settings(), "plant"), Driver()
    monitor.attach(driver.pipeline)
    for stream, rate in {"fan": 100, "pump-1": 2000, "pump-2": 2000}.items():
        driver.send(stream, 1000, rate=rate)
    monitor.notify(driver.commit())
    page = visit(served(monitor.board).url)
    expect(page.locator("#kinds b")).to_have_text(["1ch@100Hz", "1ch@2kHz"])
    expect(page.locator("#streams a.name")).to_have_text(["fan"])
    page.locator("#kinds a", has_text="2kHz").click()
    expect(page.locator("#streams a.name")).to_have_text(["pump-1", "pump-2"])
    driver.send("pump-2", 1000, rate=100)
    monitor.notify(driver.commit())
    expect(page.locator("#streams a.name")).to_have_text(["pump-1"])
    expect(page.locator("#kinds a").first).to_contain_text("2 streams")
