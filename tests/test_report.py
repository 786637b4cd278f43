"""The report in headless Chromium. Run with pytest; CALSM names the binary, and `chromium` is on the PATH."""

import os
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright

PROJECT = Path(__file__).resolve().parent.parent
CALSM = os.environ.get("CALSM", PROJECT / "target/release/calsm")
MARKUP = "</script><img src=x onerror=alert(1)><!--"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The quickstart, with markup for the name of a node, a covariate and a label."""
    folder = tmp_path_factory.mktemp("report")
    data = shutil.copytree(PROJECT / "datasets/papers", folder / "data")
    for name in ("edges.csv", "nodes.csv", "feature_names.txt"):
        text = (data / name).read_text()
        for word in ("paper-002", "genetics", "quasar"):
            text = text.replace(word, MARKUP)
        (data / name).write_text(text)
    subprocess.run(
        [CALSM, "fit", PROJECT / "configs/quickstart.toml", "--data", data, "--out", folder / "run"], check=True
    )
    return (folder / "run/report.html").as_uri()


@pytest.fixture
def page(report):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, faults = browser.new_page(viewport={"width": 1280, "height": 1000}), []
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on("request", lambda request: faults.extend([request.url] if request.url.startswith("http") else []))
        page.goto(report)
        yield page
        browser.close()
    assert faults == []


def picture(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate("document.getElementById('map').toDataURL()")


def test_search_centres_a_node_and_hover_names_it(page):
    page.fill("#search", "PAPER-123")
    assert page.inner_text("#chosen h3") == "paper-123"
    assert "Uncertainty" in page.inner_text("#chosen") and page.locator("#chosen button").count() > 0
    page.hover("#map")
    assert page.inner_text("#tooltip").startswith("paper-123\ncommunity")
    page.fill("#search", "nobody")
    assert "No node" in page.inner_text("#matches")


def test_markup_in_names_stays_text(page):
    page.fill("#search", "<img")
    page.select_option("#colour", "label")
    page.hover("#map")
    for place in ("#chosen h3", "#tooltip", "#legend", ".columns"):
        assert MARKUP in page.inner_text(place)
    assert page.locator("img").count() == 0


def test_each_control_changes_the_map(page):
    seen = {picture(page)}
    for act in (
        lambda: page.select_option("#colour", "mismatch"),
        lambda: page.select_option("#view", "axes"),
        lambda: (page.hover("#map"), page.mouse.wheel(0, -400), page.wait_for_function("camera.scale > camera.home")),
        lambda: page.click(".columns button.node"),
    ):
        act()
        assert picture(page) not in seen
        seen.add(picture(page))


def test_the_reader_can_switch_between_levels(page):
    before = picture(page)
    assert page.locator("#legend > div").count() == 4
    page.select_option("#level", "1")
    count = int(page.locator("#level option:checked").inner_text())
    assert count != 4 and picture(page) != before
    assert page.locator("#legend > div").count() == page.locator("[data-level]:visible tbody tr").count() == count


def test_every_plot_saves_as_svg(page):
    buttons = page.locator("button.save, #save-map").all()
    assert len(buttons) == 7
    for button in buttons:
        with page.expect_download() as download:
            button.click()
        assert ElementTree.parse(download.value.path()).getroot().tag == "{http://www.w3.org/2000/svg}svg"
