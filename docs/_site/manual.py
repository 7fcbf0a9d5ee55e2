"""A Sphinx extension that makes a site of pages which are plain Markdown.

The pages hold no directive. What the site adds is asked for in HTML comments, which a code host
does not show. docs/development.md lists them.
"""

import os
import re
from pathlib import Path

import api_pages
from config_keys import keys_table

DOCS = Path(__file__).parents[1]
ROOT = DOCS.parent
GENERATED = DOCS / "generated"
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
CODE = re.compile(r"(^ *```.*?^ *```)", re.M | re.S)
CONTENTS = re.compile(r"^<!-- contents -->\n+(.*?)(?:\n\n|\Z)", re.M | re.S)
LANGUAGES = {".py": "python", ".toml": "toml"}


def pages():
    return sorted(page for page in DOCS.rglob("*.md") if ".ipynb_checkpoints" not in page.parts)


def name_of(page):
    return page.relative_to(DOCS).with_suffix("").as_posix()


def relinked(text, page, new_target):
    """`new_target` is given the file behind each link that is outside a block of code."""
    parts = CODE.split(text)
    parts[::2] = [
        LINK.sub(lambda link: new_target((page.parent / link[0]).resolve()), prose)
        for prose in parts[::2]
    ]
    return "".join(parts)


def relative(target, page):
    return Path(os.path.relpath(target, page.parent)).as_posix()


def included(page, name, heading):
    """A section of a Markdown file, or a source file from the line `heading` to its end."""
    path = (page.parent / name).resolve()
    text = path.read_text("utf-8")
    if path.suffix != ".md":
        return f"```{LANGUAGES.get(path.suffix, 'text')}\n{text[text.index(heading) :]}```"
    section = re.search(rf"^## {re.escape(heading)}\n.*?(?=^## |\Z)", text, re.M | re.S)
    if section is None:
        raise ValueError(f"{page.name} includes {heading!r}, which is no heading of {name}")
    return relinked(section[0], path, lambda target: relative(target, page))


def expanded(page):
    text = re.sub(
        r"^<!-- include: (\S+) ?(.*?) -->$",
        lambda found: included(page, *found.groups()),
        page.read_text("utf-8"),
        flags=re.M,
    )
    return re.sub(r"^<!-- keys: (\S+) -->$", lambda found: keys_table(found[1]), text, flags=re.M)


def listed(page):
    """The files that a page links to in its lists of contents."""
    blocks = "\n".join(CONTENTS.findall(page.read_text("utf-8")))
    return [(page.parent / link).resolve() for link in LINK.findall(blocks)]


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


class Site:
    """The tree of pages, and the pages that are generated from the code."""

    def __init__(self):
        self.files, self.shown_at = {}, {ROOT / "README.md": DOCS / "index.md"}
        for path in listed(DOCS / "reference.md"):
            if path.suffix == ".py":
                module = module_of(path)
                self.shown_at[path] = GENERATED / f"{module}.rst"
                self.files |= {GENERATED / name: text for name, text in api_pages.of(module)}
        self.texts = {page: self._for_site(page) for page in pages()}
        self.children = self._tree()

    def _for_site(self, page):
        return relinked(expanded(page), page, lambda target: relative(self._page_of(target), page))

    def _page_of(self, target):
        """A link to a source file leads to a page that shows it."""
        if target not in self.shown_at and target.suffix in LANGUAGES and target.is_file():
            title = target.relative_to(ROOT).as_posix()
            page = self.shown_at[target] = GENERATED / "source" / f"{title}.rst"
            self.files[page] = (
                f":orphan:\n:nosearch:\n\n``{title}``\n{'=' * (len(title) + 4)}\n\n"
                f":download:`Download <{relative(target, page)}>`\n\n"
                f".. literalinclude:: {relative(target, page)}\n"
                f"   :language: {LANGUAGES[target.suffix]}\n"
            )
        return self.shown_at.get(target, target)

    def _tree(self):
        """A page is under the first that lists it; else under its folder's page, or the front."""
        front = DOCS / "index.md"
        parents = {}
        for page in (front, *self.texts):
            for child in (self.shown_at.get(path, path) for path in listed(page)):
                if child != front and (child in self.texts or child.parent == GENERATED):
                    parents.setdefault(child, page)
        for page in self.texts:
            above = page.parent.with_suffix(".md")
            if page != front:
                parents.setdefault(page, above if above in self.texts else front)
        return {page: [x for x in parents if parents[x] == page] for page in self.texts}

    def write(self):
        """Files that are as they were keep their dates, so that Sphinx does not read them again."""
        for stale in set(GENERATED.rglob("*.rst")) - self.files.keys():
            stale.unlink()
        for path, text in self.files.items():
            if not path.exists() or path.read_text("utf-8") != text:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(text, "utf-8")

    def read(self, app, name, source):
        if (page := DOCS / f"{name}.md") in self.texts:
            entries = "".join(f"/{name_of(child)}\n" for child in self.children[page])
            tree = f"\n```{{toctree}}\n:hidden:\n\n{entries}```\n" if entries else ""
            source[0] = self.texts[page] + tree


def setup(app):
    site = Site()
    site.write()
    app.connect("source-read", site.read)
    # Any page may include a file, or gain a child, that has changed.
    app.connect("env-get-outdated", lambda *_: [name_of(page) for page in site.texts])
    api_pages.connect(app)
    return {"parallel_read_safe": True}
