"""Every relative link of the manual leads to a file, every anchor to a heading, and every source path to the tree."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCE_PATH = re.compile(
    r"(?:graphmodels|samplers|inference|benchmarks|tests|configs|docs|notebooks|\.ci)/[\w./-]*"
    r"|[\w/]+\.py\b"
    r"|(?<=`)[\w/]+/(?=`)"
)


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them: in lower case, without punctuation, and with a dash for each space."""
    headings = re.findall(r"(?m)^#+ (.*)$", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def missing_paths(text):
    """The source paths and benchmark modules that a text names, and the tree lacks.

    A path starts from the root, or from the folder that the first heading of its table names.
    """
    missing = []
    for paragraph in re.sub(r"\]\([^)]*\)", "]", text).split("\n\n"):
        heading = re.match(r"\|[^|`]*`([\w/]+/)` \|", paragraph)
        folders = [ROOT, ROOT / heading[1]] if heading else [ROOT]
        for path in re.findall(rf"(?<![\w./-])(?:{SOURCE_PATH.pattern})", paragraph):
            if not any((folder / path.rstrip(".")).exists() for folder in folders):
                missing.append(path)
    for module in re.findall(r"python -m (benchmarks[\w.]*)", text):
        path = ROOT / module.replace(".", "/")
        if not path.with_suffix(".py").exists() and not (path / "__main__.py").exists():
            missing.append(module)
    return missing


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_resolve(page):
    links = re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page))
    assert [link for link in links if not resolves(page, link)] == []


def test_a_missing_file_or_heading_is_noticed():
    assert resolves(PAGES[0], "docs/models/joint.md#--method-mcmc")
    assert not resolves(PAGES[0], "docs/absent.md") and not resolves(PAGES[0], "#absent")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_source_paths_exist(page):
    assert missing_paths(page.read_text(encoding="utf-8")) == []


def test_a_stale_source_path_is_noticed():
    table = "| In `inference/` | Job |\n|---|---|\n| `cli/`, `io/`, `fitting.py`, `absent.py` | `out/edges.csv` |"
    assert missing_paths(table) == ["io/", "absent.py"]
    assert missing_paths("`samplers/sweep.py`, `samplers/steps` and `fitting.py`") == ["samplers/steps", "fitting.py"]
    assert missing_paths("    python -m benchmarks.absent --only x") == ["benchmarks.absent"]
