"""The examples on the manual's main pages run. test_docs.py has the gallery, the guides and the reference."""

import pytest
from pages import DOCS, ROOT, run_examples

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "gpu" / "README.md", *sorted(DOCS.glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)
