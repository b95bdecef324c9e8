"""The manual's examples run, its links hold, and it names all that is public."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bayes_pm as bpm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(), {"__name__": "__main__"}
    for block in EXAMPLE.finditer(text):
        exec(
            compile("\n" * text.count("\n", 0, block.start(1)) + block[1], page, "exec"), namespace
        )
    plt.close("all")
    assert "bpm" in namespace


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in re.findall(r"\]\(([^)#:]*)(#([^)]*))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text()
    for module in (bpm, bpm.policies, bpm.checks, bpm.elicit, bpm.sensitivity, bpm.three_grade):
        for name in module.__all__:
            assert getattr(module, name).__doc__, name
            assert re.search(rf"`(\w+\.)?{name}[`(]", page), name
