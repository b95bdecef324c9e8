"""The manual's examples run, its links hold, and it names all that is public."""

import ast
import inspect
import re
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bayes_pm as bpm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PARAMETERS = re.compile(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", re.DOTALL | re.MULTILINE)
PUBLIC = [
    (module, name)
    for module in (bpm, bpm.policies, bpm.checks, bpm.elicit, bpm.sensitivity, bpm.three_grade)
    for name in module.__all__
]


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
    for _, name in PUBLIC:
        assert re.search(rf"`(\w+\.)?{name}[`(]", page), name


def written_docstring(thing):
    """The docstring in its own source: a dataclass or a named tuple makes one up if it has none."""
    if not inspect.isclass(thing):
        return inspect.cleandoc(thing.__doc__ or "")
    return ast.get_docstring(ast.parse(inspect.getsource(thing)).body[0])


def unknown_parameters(thing):
    """The names in a Parameters section that the signature lacks."""
    section = PARAMETERS.search(written_docstring(thing) or "")
    if not (section and callable(thing)):
        return set()
    headings = re.findall(r"^(\S.*?)(?: :.*)?$", section[1], re.MULTILINE)
    named = {name.strip(" *") for heading in headings for name in heading.split(",")}
    return named - {"", *inspect.signature(thing).parameters}


@pytest.mark.parametrize(
    ("module", "name"), PUBLIC, ids=[f"{module.__name__}.{name}" for module, name in PUBLIC]
)
def test_a_public_name_has_a_docstring_that_fits_its_signature(module, name):
    thing = getattr(module, name)
    assert written_docstring(thing)
    methods = inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else []
    own = [m for n, m in methods if n[0] != "_" and "bayes_pm" in getattr(m, "__module__", "")]
    for documented in (thing, *own):
        assert not unknown_parameters(documented), documented


@dataclass
class Undocumented:
    size: int


def outdated(size, *rest, **options):
    """Have a docstring that has fallen behind.

    Parameters
    ----------
    size, length : int
        In metres, or feet.
    *rest, **options

    Returns
    -------
    area : float
    """


def test_the_checks_of_docstrings_see_their_faults():
    assert Undocumented.__doc__ and not written_docstring(Undocumented)
    assert unknown_parameters(outdated) == {"length"}
