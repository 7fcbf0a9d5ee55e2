"""Run the Python in the manual. A page's blocks share one namespace and one empty folder.

A block that needs a reader's own file follows the line `<!-- needs your file -->`. It is only
compiled, and its imports are run.
"""

import ast
import re
import sys
import tomllib
from pathlib import Path
from textwrap import dedent
from types import ModuleType

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TESTED_ELSEWHERE = {"plugins.md", *(lesson.name for lesson in ROOT.glob("docs/course/*.md"))}
BLOCK = re.compile(
    r"(?P<marker><!-- needs your file -->\s*)?^ *```python\n(?P<code>.*?)^ *```", re.M | re.S
)


def text_of(page):
    return page.read_text(encoding="utf-8")


def run_blocks(page, namespace):
    text = text_of(page)
    for block in BLOCK.finditer(text):
        # Blank lines in front make a traceback point at the page's own line.
        above = "\n" * text.count("\n", 0, block.start("code"))
        tree = ast.parse(above + dedent(block["code"]), str(page))
        if block["marker"]:
            tree.body = [
                node for node in tree.body if isinstance(node, ast.Import | ast.ImportFrom)
            ]
        exec(compile(tree, str(page), "exec"), namespace)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.name not in TESTED_ELSEWHERE and BLOCK.search(text_of(page))],
    ids=lambda page: page.name,
)
def test_the_python_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    run_blocks(page, vars(module))


def test_a_broken_block_fails_at_its_line_and_a_marked_one_is_not_run(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nzero = 0\n```\n"
        "<!-- needs your file -->\n```python\nopen('flight.hdr')\n```\n"
        "```python\n1 / zero\n```\n"
    )
    with pytest.raises(ZeroDivisionError) as caught:
        run_blocks(page, {})
    assert caught.traceback[-1].lineno + 1 == 9


def test_links_and_pictures_lead_to_files():
    prose = {page: re.sub(r"```.*?```|`.*?`", "", text_of(page), flags=re.S) for page in PAGES}
    dead = [
        f"{page.name}: {target}"
        for page, text in prose.items()
        for target in re.findall(r"\]\((?!\w+:)([^)#\s]+)", text)
        if not (page.parent / target).exists()
    ]
    assert not dead


def test_links_lead_to_headings():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", text_of(page).lower(), re.M)
        return {re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles}

    dead = [
        f"{page.name}: {target}#{anchor}"
        for page in PAGES
        for target, anchor in re.findall(r"\]\(([\w./-]+\.md)?#([^)\s]+)\)", text_of(page))
        if anchor not in anchors(page.parent / target if target else page)
    ]
    assert not dead


def test_the_page_on_configs_describes_every_start_that_a_shipped_config_names():
    tables = [tomllib.loads(text_of(path)) for path in ROOT.glob("hsi_models/configs/*.toml")]
    searches = [table["search"] for table in tables if "search" in table]
    searches += [variant for search in searches for variant in search.get("variants", {}).values()]
    named = {
        name for x in searches for key in ("starts", "order_starts") for name in x.get(key, ())
    }
    section = text_of(ROOT / "docs/configs.md").split("### Starts")[1].split("###")[0]
    assert "clusters" in named
    assert named <= set(re.findall(r"`(\w+)`", section))
