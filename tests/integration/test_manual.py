"""The manual's links, and its generated tables."""

import re

from harness import ROOT, manual


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_in_the_manual_lead_somewhere():
    links = [(page, *link) for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
             for link in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text())]
    assert links
    for page, path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), f"{page.name} links to {path}"
        assert not anchor or anchor in anchors(target), f"{page.name} links to {path}#{anchor}"


def test_the_manual_matches_the_tables(node):
    for path, text in manual.pages(node).items():
        assert path.read_text() == text, "run tests/integration/reference.py"


def test_the_compatibility_page_lists_every_redis_command(node):
    page = (ROOT / "docs/compatibility.md").read_text()
    table = page.partition("### Supported Redis commands")[2].partition("###")[0]
    listed = set(re.findall(r"`([A-Z_]+)", table))
    commands = {name.decode().upper().partition("|")[0] for name in node.command("COMMAND", "LIST")}
    assert len(commands) > 100 and not commands - listed
