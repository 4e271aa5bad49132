import os
import shutil
import sys
import tarfile
import tomllib
from pathlib import Path
from pkgutil import resolve_name
from unittest import mock

import pytest

from tests.released.fits import FITS
from tests.released.saved import RECORDS

PYPROJECT = Path(__file__).parents[2] / "pyproject.toml"

# The generator imports the inside of the release, so it is not searched for doctests.
collect_ignore = ["generate.py"]


@pytest.fixture(params=FITS)
def release(request):
    """A release's commit. A test that is about single fits or names gives this itself."""
    return request.param


@pytest.fixture(scope="session")
def archives(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    for release in FITS:
        with tarfile.open(RECORDS / release / "files.tar.xz") as archive:
            archive.extractall(folder / release, filter="data")
    return folder


@pytest.fixture
def unpacked(archives, release):
    """The tables, configs, checkpoints/ and results/ that the release wrote. No test may change them."""
    return archives / release


@pytest.fixture
def fit():
    """The fit whose checkpoint a test works on, unless it names others."""
    return "spike-and-slab-mcmc"


@pytest.fixture
def workspace(unpacked, fit, tmp_path, monkeypatch):
    """Work in a copy of the tables, the configs and that fit's checkpoint."""
    shutil.copytree(unpacked, tmp_path, ignore=shutil.ignore_patterns("results", "checkpoints"), dirs_exist_ok=True)
    shutil.copytree(unpacked / "checkpoints" / fit, tmp_path / "checkpoints" / fit)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a line of the installed command in this process, and return its exit status and all that it printed."""
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    main = resolve_name(project["scripts"]["graphmodels"])

    def run(line):
        monkeypatch.setattr(sys, "argv", ["graphmodels", *line.split()])
        surroundings = {"COLUMNS": "400", "XDG_CACHE_HOME": str(tmp_path / "cache")}
        with mock.patch.dict(os.environ, surroundings), pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run
