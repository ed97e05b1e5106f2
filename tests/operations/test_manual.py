"""The manual names what the binary has, and its links lead somewhere."""

import re

from harness import ROOT, run_gridlane

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def test_every_flag_is_in_the_manual():
    manual = "".join((ROOT / f"docs/{page}.md").read_text() for page in ("command-line", "ggr", "capacity"))
    help_text = run_gridlane("-help").stdout + run_gridlane("capacity", "-help").stdout

    flags = set(re.findall(r"^ +-(-[\w-]+)", help_text, re.MULTILINE))

    assert "-listen" in flags
    assert {flag for flag in flags if not re.search(f"`{flag}[` ]", manual)} == set()


def test_every_log_message_is_in_the_manual():
    sources = "".join(path.read_text() for path in ROOT.glob("src/**/*.rs"))
    manual = (ROOT / "docs/observability.md").read_text()

    # A call is `log::info!(key = value; "message")`, with or without fields, and may choose between messages.
    calls = re.findall(r'log::(?:error|warn|info|debug|trace)!\((?:[^;]*;)??\s*("[^;]*)\)[;,]?$', sources, re.MULTILINE)
    messages = {text for call in calls for text in re.findall(r'"([^"]+)"', call)} - {"{}"}

    assert len(calls) == len(re.findall(r"\blog::\w+!", sources))
    assert {"http request", "handed over", "pool resumed"} <= messages
    assert {message for message in messages if f"`{message}`" not in manual} == set()


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                # As GitHub makes them: without punctuation.
                anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
                assert anchor in anchors, (page.name, anchor)
