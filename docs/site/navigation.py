"""Makes the site's navigation from the tables of each index.md, so that the pages hold nothing but plain Markdown.

A page is in the navigation if a row of such a table begins with a link to it. A page that is in none fails the build.
"""

import re

from sphinx.application import Sphinx

ROW = re.compile(r"^\| \[([^\]]+)\]\(([^)#]+)\.md\)", re.MULTILINE)


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Append a hidden table of contents for each section. Those of the front page have their headings as captions."""
    if not page.endswith("/index"):
        return
    for section in source[0].split("\n## "):
        if entries := [f"{title} <{target}>" for title, target in ROW.findall(section)]:
            caption = [f":caption: {section.splitlines()[0]}"] if page == app.config.root_doc else []
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", *caption, "", *entries, "```", ""])


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_navigation)
    return {"parallel_read_safe": True}
