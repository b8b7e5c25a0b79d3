"""The dashboard, in headless Chromium."""

import re

import pytest
from harness import wait_until
from harness.aside import set_aside
from harness.browser import open_browser

MARKUP = "<img/src=x>"


@pytest.fixture
def page(tmp_path):
    with open_browser(tmp_path) as browser:
        yield browser


def text_of(page, name):
    return page.execute_script("return document.getElementById(arguments[0]).textContent", name)


def test_a_killed_node_leaves_the_page_and_returns(make_cluster, page):
    def text(name):
        return text_of(page, name)

    def states():
        return page.execute_script("""return Object.fromEntries([...document.querySelectorAll(
            '#members tr')].map((row) => [row.dataset.name, row.dataset.state]))""")

    def sectors():
        return len(page.find_elements("css selector", "#ring path"))

    cluster = make_cluster(2, password="sesame")
    victim = cluster.add(MARKUP, zone=MARKUP)
    cluster.wait_settled()
    key = cluster.key_owned_by(victim, MARKUP)
    with cluster[1].resp() as client:
        client.pipeline([("SET", n, 1) for n in range(500)] + [("GET", key)] * 20000)

    page.get(f"http://anyone:sesame@{cluster[0].http_address}/")
    everyone = {node.name: "alive" for node in cluster}
    wait_until(lambda: states() == everyone and text("health") == "In sync" and sectors() == 3)
    assert "Keys500+ 500 copies" in text("totals")
    assert key in text("hot-keys")
    page.find_element("id", "key").send_keys(key)
    wait_until(lambda: f"on {MARKUP}, copied to {cluster[0].owners(key)[1]}" in text("location"))

    victim.kill()
    wait_until(lambda: states()[MARKUP] == "dead" and sectors() == 2, "the node to leave the page")
    moved = re.match(rf"([\d.]+)% of keys moved, all from {MARKUP}\. Hash mod N would move 66.7%",
                     text("moved"))
    assert moved and 30 < float(moved[1]) < 37
    wait_until(lambda: f"{MARKUP} failed" in text("timeline") and MARKUP not in text("location"))
    wait_until(lambda: "Handover done" in text("timeline"))

    victim.start()
    wait_until(lambda: states() == everyone and text("health") == "In sync" and sectors() == 3)
    assert f"all to {MARKUP}" in text("moved")
    assert page.find_elements("css selector", "main img") == []
    # Chromium would report here anything that the page tried to load from elsewhere.
    assert page.get_log("browser") == []

    cluster[0].kill()
    wait_until(lambda: "does not answer" in text("health"))


def test_a_node_that_is_set_aside_is_shown_with_its_reason(make_cluster, page):
    cluster = make_cluster(3)
    set_aside(cluster, cluster[2])
    for node, health in ((cluster[0], "1 node set aside"), (cluster[2], "This node is set aside")):
        page.get(f"http://{node.http_address}/")
        wait_until(lambda: health in text_of(page, "health"), health)
        assert "set aside: flapping" in text_of(page, "members")
        assert "n3 is set aside: it keeps failing and coming back" in text_of(page, "timeline")
        assert "Nodes21 set aside" in text_of(page, "totals")
    assert page.get_log("browser") == []
