"""The documentation: its code, its links, its length, and the reference of the API."""

import re
import runpy

import pytest

import lodstokes as ls
from tests.helpers.pages import PAGES, assert_same_output, blocks, run_page
from tests.helpers.paths import ROOT

BESIDE_THE_CODE = [ROOT / "lodstokes" / "io" / "stored_format.md", ROOT / "tests" / "README.md"]
OTHER_PAGES = [*sorted(set(ROOT.glob("*.md")) - set(PAGES)), *BESIDE_THE_CODE]

# Commands that set up an environment cannot run inside the tests. Each has a script of CI that runs
# it, or for Docker its steps, and some words by which that script does so.
RUN_BY_CI = {
    "make demo": (".ci/run", "make demo"),
    "make test": (".ci/run", "make test"),
    "conda env create -f environment.yml": ("scripts/check-conda.sh", "env create"),
    "conda activate lodstokes": ("scripts/check-conda.sh", "run --prefix"),
    "docker build": ("scripts/check-conda.sh", "docker/Dockerfile"),
    "docker run": ("scripts/check-conda.sh", "^docker run"),
}


def page_case(page):
    return pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.stem != "solvers"))


@pytest.mark.parametrize("page", [page_case(page) for page in PAGES if blocks(page)])
def test_a_page_runs_and_prints_what_it_shows(page, tmp_path):
    for block, printed in run_page(page, tmp_path):
        assert block.code
        assert_same_output(block.code, printed)


@pytest.mark.parametrize("printed", ["k = 2.6e-12 m²", "k = 2.4e-13 m²", "k = 2.4e-12 darcy", ""])
def test_a_different_output_is_noticed(printed):
    assert_same_output("k = 2.4e-12 m²", "k = 2.5e-12 m²")
    with pytest.raises(AssertionError):
        assert_same_output("k = 2.4e-12 m²", printed)


def test_blocks_that_are_not_run_here_are_run_by_ci_or_by_a_later_block():
    for page in PAGES:
        commands = "".join(block.code for block in blocks(page) if block.language == "sh")
        for block in blocks(page):
            assert not block.file_name or block.file_name in commands
            for line in block.code.splitlines() if block.is_set_up else ():
                [(script, words)] = [
                    by for start, by in RUN_BY_CI.items() if line.startswith(start)
                ]
                assert words in (ROOT / script).read_text()
    assert [page.name for page in OTHER_PAGES if blocks(page)] == []


def test_the_manual_stays_short():
    assert sum(len(page.read_text().split()) for page in PAGES) <= 18_000


def test_the_api_reference_is_that_of_the_docstrings():
    page = (ROOT / "docs" / "api.md").read_text()
    script = runpy.run_path(str(ROOT / "scripts" / "api_reference.py"))
    assert page == script["reference"](), "Run make docs."
    assert set(re.findall(r"(?m)^### `ls\.(\w+)", page)) == set(ls.__all__)
    assert [name for name in ls.__all__ if ">>>" not in getattr(ls, name).__doc__] == []


def anchors_of(page):
    """The anchors that GitHub gives a page's headings. A repeated one gets a number."""
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text().lower())
    plain = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
    repeats = [plain[:index].count(anchor) for index, anchor in enumerate(plain)]
    return [f"{a}-{n}" if n else a for a, n in zip(plain, repeats, strict=True)]


def test_links_in_the_docs_lead_somewhere():
    for page in [*PAGES, *OTHER_PAGES, ROOT / "docs" / "api.md"]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name}: {target}"
            assert not anchor or anchor in anchors_of(linked), f"{page.name}: {target}#{anchor}"


def test_pages_that_the_code_names_exist():
    for folder in ("lodstokes", "benchmarks", "demos", "scripts"):
        for source in (ROOT / folder).rglob("*.py"):
            for name in re.findall(r"docs/[\w-]+\.md", source.read_text()):
                assert (ROOT / name).exists(), f"{source}: {name}"


def test_files_that_the_contributors_pages_name_exist():
    sources = [path.as_posix() for path in ROOT.glob("[!.]*/**/*.py")]
    for name in ("CONTRIBUTING.md", "ARCHITECTURE.md"):
        for file in re.findall(r"`([\w/]+\.py)`", (ROOT / name).read_text()):
            assert any(source.endswith(f"/{file}") for source in sources), f"{name}: {file}"
