"""The report in headless Chromium. Run with pytest; CALSM names the binary, and `chromium` is on the PATH."""

import os
import random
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


def test_a_small_networks_edges_are_drawn(page):
    assert page.evaluate("edgePath().split('M').length - 1") == page.evaluate("data.edges.length / 2") > 1000


def test_hundreds_of_communities_open_into_their_parts(page, tmp_path):
    """Four wings of 50 cliques each, with a covariate that marks one clique."""
    rng = random.Random(0)
    edges = [(i, j) for i in range(2000) for j in range(i // 10 * 10, i)]
    edges += [(i, i // 500 * 500 + rng.randrange(500)) for i in range(2000)]
    edges += [(rng.randrange(2000), rng.randrange(2000)) for _ in range(100)]
    (tmp_path / "edges.csv").write_text("from,to\n" + "".join(f"n{i},n{j}\n" for i, j in edges if i != j))
    (tmp_path / "nodes.csv").write_text("id,rare\n" + "".join(f"n{i},{int(i < 10)}\n" for i in range(2000)))
    subprocess.run([CALSM, "fit", "--data", tmp_path, "--out", tmp_path / "run"], check=True)
    page.goto((tmp_path / "run/report.html").as_uri())

    counts = page.evaluate("data.levels.map(level => level.count)")
    assert counts[-1] == 200 and len(counts) > 1
    assert page.locator(".tree button.group:visible").count() < 50
    while (closed := page.locator(".tree details:not([open]) > summary:visible")).count():
        closed.first.click(position={"x": 4, "y": 8})
    assert page.locator(".tree .leaf:visible").count() == 200
    marked = page.locator(".tree .leaf", has_text="rare")
    assert marked.count() == 1

    before = picture(page)
    marked.locator("button").click()
    assert page.input_value("#level") == str(len(counts) - 1) and picture(page) != before
    assert page.evaluate("groups.find(group => group.key === focus).nodes.map(i => data.names[i])") == [
        f"n{i}" for i in range(10)
    ]
    assert "and 160 more" in page.inner_text("#legend")


def test_every_plot_saves_as_svg(page):
    buttons = page.locator("button.save, #save-map").all()
    assert len(buttons) == 7
    for button in buttons:
        with page.expect_download() as download:
            button.click()
        assert ElementTree.parse(download.value.path()).getroot().tag == "{http://www.w3.org/2000/svg}svg"


def test_nodes_in_several_communities_are_ringed_and_the_matrix_counts_the_ties(page, tmp_path):
    """Two cliques of 15, and a node that is tied to all of both."""
    edges = [(i, j) for i in range(30) for j in range(i // 15 * 15, i)] + [(30, i) for i in range(30)]
    (tmp_path / "edges.csv").write_text("from,to\n" + "".join(f"n{i},n{j}\n" for i, j in edges))
    subprocess.run([CALSM, "fit", "--data", tmp_path, "--out", tmp_path / "run"], check=True)
    page.goto((tmp_path / "run/report.html").as_uri())
    assert page.locator(".matrix span").all_inner_texts() == ["120", "15", "15", "105"]
    assert page.evaluate("overlapPath().split('M').length - 1") == 1
    page.click("section:has(h2:text('Nodes in several')) button.node")
    assert page.inner_text("#chosen h3") == "n30" and "Its ties lie in 1 (" in page.inner_text("#chosen")
