"""The live page, in Chromium."""

import re

import msgspec
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from stream_nnpc.regimes.records import Event
from tests.monitoring.fleet import HUM, MARKUP, SHRIEK, WHINE, Fleet, first_seen_at, label


@pytest.fixture
def plant(fleet):
    """A fleet with a stream in every state."""
    fleet.play("gone", HUM)
    fleet.now += 100
    for name in ("pump-1", "pump-2", "pump-3", "flat"):
        fleet.play(name, HUM)
    fleet.now += 20
    for name, hertz in {"pump-1": HUM, "pump-2": WHINE, "pump-3": SHRIEK, "flat": None}.items():
        fleet.play(name, hertz)
    fleet.board.set_model(fleet.board.model.named(fleet.regime(HUM), "idle"))
    fleet.board.set_facts(lag=1234, model_time=fleet.now - 30, partitions=("sensors-1",), partition_count=3)
    fleet.now += 10
    return fleet


def refresh(page):
    """Sooner than the page would by itself."""
    page.evaluate("dispatchEvent(new Event('hashchange'))")


def test_at_a_glance(plant, served, visit):
    page = visit(served(plant.board).url)
    expect(page).to_have_title("1 stream is novel · plant")
    expect(page.locator(".verdict")).to_contain_text("1 stream has no signal. 1 stream is silent.")
    expect(page.locator(".figures dd")).to_have_text(["5", "2", "1,234 messages", re.compile(r"40\ss v\d+")])
    expect(page.locator("header")).to_contain_text("1 of 3 partitions")
    expect(page.locator("footer")).to_contain_text("sensors-1")
    expect(page.locator(".rows .name")).to_have_text(["pump-3", "flat", "gone", "pump-1", "pump-2"])
    expect(page.locator("#notable li")).to_have_text([re.compile(r"pump-3.*idle.*Novel10\ss ago")])
    expect(page.locator("#changes .name")).to_have_text(["flat", "pump-2"])
    peak = page.locator(".card", has_text="idle").locator("dd").first.inner_text()
    assert float(re.match(r"[\d.]+", peak)[0]) == pytest.approx(HUM, abs=3)
    assert peak.endswith("Hz")
    # Colour is never the only sign of a state.
    assert page.locator(".rows li").first.locator(".run").all_inner_texts() == [str(plant.regime(HUM)), "!"]
    assert page.locator(".card .spread").count() == page.locator(".card .curve").count() == 2
    whole, idle, novel = (
        each.bounding_box() for each in page.locator(".rows li").first.locator(".timeline, .run").all()
    )
    assert [idle["width"] / whole["width"], novel["width"] / whole["width"]] == pytest.approx([2 / 13, 1 / 13], 0.02)


def test_it_goes_from_waiting_through_learning_to_regimes_by_itself(served, visit):
    fleet = Fleet()
    page = visit(served(fleet.board).url)
    expect(page.locator(".title")).to_have_text("Waiting for samples")
    fleet.board.set_facts(streams_held=1)
    refresh(page)
    expect(page.locator(".title")).to_have_text("Waiting for the first segment")
    fleet.play("a", HUM, 300)
    refresh(page)
    expect(page.locator(".title")).to_have_text("Learning the first regimes")
    page.click(".rows .name")
    expect(page.locator("dialog .curve:not(.wear-charts *)")).to_have_count(1)
    for _ in range(30):
        fleet.play("a", HUM)
    expect(page.locator(".title")).to_have_text("The stream is in a known regime")
    expect(page.locator("dialog .curve:not(.wear-charts *)")).to_have_count(2)
    expect(page.locator(".card")).to_have_count(1)


def test_it_says_when_the_service_is_unwell_or_gone_and_when_it_is_back(plant, served, visit):
    server = served(plant.board, ready=lambda: "no broker answers")
    page = visit(server.url)
    expect(page.locator(".verdict")).to_contain_text("Not labellingNo broker answers")
    server.close()
    refresh(page)
    expect(page.locator(".title")).to_have_text("The service does not answer")
    expect(page.locator(".rows li")).to_have_count(5)
    served(plant.board, server.address)
    expect(page.locator(".title")).to_have_text("1 stream is novel")


def test_pausing_stops_the_updates(plant, served, visit):
    page = visit(served(plant.board).url)
    page.clock.install()
    page.reload()  # the false clock could not cancel a timer that the real one had set
    page.click("#pause")
    expect(page.locator(".freshness")).to_contain_text("Paused")
    with_requests = []
    page.expose_function("asked", lambda: with_requests.append(True))
    page.evaluate("() => { const real = fetch; window.fetch = (...given) => asked().then(() => real(...given)); }")
    page.clock.run_for(60_000)
    assert not with_requests
    plant.play("new", HUM)
    page.click("#pause")
    expect(page.locator(".rows li")).to_have_count(6)
    assert with_requests


def test_ten_thousand_streams_are_paged_searched_and_filtered(fleet, served, visit):
    fleet.board.record([label(f"pump-{k}", int(k % 1000 == 0)) for k in range(1, 10_001)])
    page = visit(served(fleet.board).url + "#page=9999")
    listed, where = page.locator(".rows .name"), page.locator(".pager .note")
    expect(where).to_have_text("9,976–10,000 of 10,000")
    page.get_by_role("link", name="Previous").click()
    expect(listed).to_have_text([f"pump-{k}" for k in range(9951, 9976)])
    page.fill("[name=search]", "P-77")
    expect(where).to_have_text("1–25 of 111")
    page.fill("[name=search]", "")
    page.locator(".legend a", has_text="Regime 1").click()
    expect(listed).to_have_text([f"pump-{k}000" for k in range(1, 11)])
    page.go_back()
    expect(where).to_have_text("1–25 of 10,000")


def test_by_keyboard_alone_and_focus_survives_a_reordering(plant, served, visit):
    page = visit(served(plant.board).url)
    page.keyboard.press("/")
    page.keyboard.type("pump")
    expect(page.locator(".rows li")).to_have_count(3)
    for key in ("Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("dialog h2")).to_have_text("pump-3")
    expect(page.locator("dialog .keys")).to_contain_text("idle, its last regime")
    expect(page.locator("figcaption")).to_have_text(
        re.compile(r"dB above at 4[34]\d\sHz, and .* below at (9|10)[\d.]+\s")
    )
    page.keyboard.press("Escape")
    expect(page.locator("dialog")).to_be_hidden()
    page.keyboard.press("Tab")
    expect(page.locator(":focus")).to_have_text("pump-1")
    plant.play("pump-1", SHRIEK)
    refresh(page)
    expect(page.locator(".rows .name")).to_have_text(["pump-1", "pump-3", "pump-2"])
    expect(page.locator(":focus")).to_have_text("pump-1")


def test_names_stay_text(fleet, served, visit):
    fleet.board.app_id = MARKUP
    for name in (MARKUP, "__proto__", "a/b?c=%41&d+#é"):
        fleet.play(name, WHINE)
        fleet.play(name, HUM)
    fleet.board.set_model(fleet.board.model.named(fleet.regime(HUM), MARKUP))
    page = visit(served(fleet.board).url)
    for name in fleet.board.rows:
        page.locator(".rows .name", has_text=name).click()
        expect(page.locator("dialog h2")).to_have_text(name)
        expect(page.locator("dialog .lead")).to_contain_text(MARKUP)
        page.click("#close")
    expect(page.locator("img")).to_have_count(0)


def test_long_names_keep_the_end_that_tells_them_apart_and_no_figure_is_cut_short(fleet, served, visit):
    fleet.play("northern-works/building-12/cooling-circuit-3/pump-7", HUM)
    page = visit(served(fleet.board).url, 320)
    column, text = (page.locator(each).bounding_box() for each in (".rows .name", ".rows .name bdi"))
    assert text["width"] > column["width"]
    assert text["x"] + text["width"] == pytest.approx(column["x"] + column["width"], abs=1)
    page.set_viewport_size({"width": 1920, "height": 900})
    assert page.locator(".rows .name, .card dd").evaluate_all("all => all.every(e => e.scrollWidth <= e.clientWidth)")


def test_there_is_no_green_tick_until_some_stream_has_a_regime(fleet, served, visit):
    fleet.board.record([label("a", "learning"), label("b", "learning")])
    page = visit(served(fleet.board).url)
    expect(page.locator(".calm .title")).to_have_text("The regimes are learned")
    fleet.board.record([label("a", 0)])
    refresh(page)
    expect(page.locator(".good .title")).to_have_text("1 of 2 streams are in known regimes")


def test_a_link_to_what_is_not_here_says_so(plant, served, visit):
    page = visit(served(plant.board).url + "#stream=elsewhere&span=x&sort=y&state=z&channel=w")
    expect(page.locator("dialog")).to_contain_text("It may be on another replica")
    page.evaluate("location.hash = 'regime=99'")
    expect(page.locator("dialog")).to_contain_text("no such regime")


def test_a_stream_taken_over_after_it_stopped_is_shown_as_silent(fleet, served, visit):
    fleet.board.restore("stopped", 1, heard=fleet.now - 7200)
    page = visit(served(fleet.board).url + "#stream=stopped")
    expect(page.locator(".title")).to_have_text("1 stream is silent")
    expect(page.locator("dialog")).to_contain_text(re.compile(r"Silent for 2\sh.*None since this replica took"))


def test_a_stream_in_a_new_regime_is_the_headline_until_that_is_named(fleet, model, served, visit):
    fleet.board.record([label("a", 0), label("b", 1)], [Event(type="regime_appeared", regime=1, model=5)])
    page = visit(served(fleet.board).url)
    expect(page.locator(".title")).to_have_text("1 stream is in a new regime")
    fleet.board.set_model(model.named(1, "cleaning"))
    refresh(page)
    expect(page.locator(".title")).to_have_text("All 2 streams are in known regimes")


@pytest.mark.parametrize(
    ("time", "shown"),
    [("2025-12-21T08:00:01.000000Z", "2025-12-21 09:00:01"), ("1970-01-02T01:02:03.000000Z", "25:02:03")],
)
def test_dates_are_in_the_viewers_zone_and_a_clock_without_one_is_its_reading(model, served, visit, time, shown):
    page = visit(served(Fleet(first_seen_at(model, time)).board).url, timezone_id="Europe/Zurich")
    expect(page.locator(".card dd", has_text=shown)).to_have_text([shown] * 2)


def test_of_many_regimes_the_new_one_is_shown_and_no_two_look_alike(fleet, model, served, visit):
    replace, examples = msgspec.structs.replace, model.examples
    many = tuple(replace(model.regimes[0], id=k) for k in range(24))
    owners = examples.regimes.copy()
    owners[:] = [k % 24 for k in range(len(owners))]
    fleet.board.set_model(replace(model, regimes=many, examples=replace(examples, regimes=owners)))
    fleet.board.record([label("a", 17)], [Event(type="regime_appeared", regime=23, model=5)])
    page = visit(served(fleet.board).url)
    expect(page.locator(".card h3")).to_contain_text(["Regime 171 stream", "Regime 23New"])
    expect(page.locator(".card")).to_have_count(5)
    page.get_by_role("link", name="Show all 24").click()
    expect(page.locator(".card")).to_have_count(24)
    looks = page.locator(".card .swatch").evaluate_all("all => all.map(each => getComputedStyle(each).background)")
    assert len(set(looks)) == 24


@pytest.mark.parametrize(("width", "scheme"), [(1280, "light"), (320, "dark")])
def test_it_fits_the_screen_and_passes_an_accessibility_audit(plant, served, visit, width, scheme):
    plant.play("x" * 300, HUM)
    plant.play("x" * 300, WHINE)
    plant.board.set_model(plant.board.model.named(plant.regime(WHINE), "W" * 100))
    page = visit(served(plant.board).url, width, color_scheme=scheme)
    background = page.evaluate("getComputedStyle(document.body).backgroundColor")
    assert (int(re.search(r"\d+", background)[0]) < 50) == (scheme == "dark")
    for opener, box in [(None, "html"), (".rows li:last-child .name", "dialog"), ("dialog .lead a", "dialog")]:
        if opener:
            before = page.locator("#detail").inner_text()
            page.click(opener)
            expect(page.locator("#detail")).not_to_have_text(before, use_inner_text=True)
        assert page.locator(box).evaluate("box => box.scrollWidth - box.clientWidth") == 0
        audit = Axe().run(page)
        assert not audit.violations_count, audit.generate_report()
