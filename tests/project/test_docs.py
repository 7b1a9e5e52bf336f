"""The documentation: its code, its links, and the reference of the API."""

import re
import runpy
import warnings
from pathlib import Path

import pytest

import lodstokes as ls
from tests.helpers.paths import ROOT


@pytest.mark.parametrize(
    ("page", "flow"),
    [
        ("README.md", "solution"),
        ("docs/tutorial.md", "solution"),
        pytest.param("docs/questions.md", "pumped", marks=pytest.mark.slow),
    ],
)
def test_code_in_the_docs_runs(page, flow, tmp_path, monkeypatch):
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text())
    assert blocks
    monkeypatch.chdir(tmp_path)
    Path("page.py").write_text("\n".join(blocks))
    with warnings.catch_warnings(action="error", category=ls.ElementWarning):
        assert runpy.run_path("page.py")[flow].estimate_error() < 0.05


def test_the_api_reference_is_that_of_the_docstrings():
    page = (ROOT / "docs" / "api.md").read_text()
    script = runpy.run_path(str(ROOT / "scripts" / "api_reference.py"))
    assert page == script["reference"](), "Run make docs."
    assert set(re.findall(r"(?m)^### `ls\.(\w+)", page)) == set(ls.__all__)
    assert [name for name in ls.__all__ if ">>>" not in getattr(ls, name).__doc__] == []


def test_links_in_the_docs_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name}: {target}"
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", linked.read_text().lower())
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in anchors, f"{page.name}: {target}#{anchor}"
