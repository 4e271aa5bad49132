"""Every command, flag, option and `--set` name of the release, and the configs that it read."""

import re

import pytest

import inference
from tests.released.fits import FITS
from tests.released.saved import change_manifest, keywords, read_json, record

pytestmark = pytest.mark.usefixtures("workspace")

COMMANDS = record("commands")
OPTIONS = record("options")
METHODS = record("methods")
SLABS = ("gaussian", "laplace", "elastic-net", "generalized-gamma", "student-t", "exponential-power", "horseshoe")


def words(text):
    without_colours = re.sub(r"\x1b\[[\d;]*m", "", text)
    return set(re.findall(r"[\w-]+", without_colours))


def flag(option):
    return "--no-standardize" if option == "standardize" else "--" + option.replace("_", "-")


def refusal(**options):
    with pytest.raises(inference.InputError) as error:
        inference.fit(**options)
    return str(error.value)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_keeps_its_flags(name, command):
    status, printed = command(f"{name} --help")
    assert status == 0
    assert {"--help", "-h", *COMMANDS[name]} <= words(printed)


@pytest.mark.parametrize("name", METHODS)
def test_a_method_keeps_its_options_and_settings(name, command):
    model, method = name.split()
    status, printed = command(f"models {model}")
    assert status == 0
    sections = dict(re.findall(r"(?s)--model \S+ --method ([\w-]+)(.*?)(?=--model \S+ --method|\Z)", printed))
    flags = {flag(option) for option in METHODS[name]["options"]}
    assert flags | set(METHODS[name]["settings"]) <= words(sections[method])


def test_every_option_is_a_keyword():
    assert "absent.csv" in refusal(data="absent.csv", **dict.fromkeys(OPTIONS))
    assert "absent.csv" not in refusal(data="absent.csv", unknown=None)


@pytest.mark.parametrize("name", [name for name, choices in OPTIONS.items() if choices])
def test_an_option_keeps_its_choices(name):
    needed = {"group": "status"} if name == "penalty" else {}
    for choice in OPTIONS[name]:
        # Options are checked before the table is read.
        assert "absent.csv" in refusal(data="absent.csv", **{name: choice}, **needed)
    assert "absent.csv" not in refusal(data="absent.csv", **{name: "unknown"})


@pytest.mark.parametrize("name", METHODS)
def test_a_setting_keeps_its_choices(name):
    options = keywords(name.replace(" ", "-"))
    for setting, choices in METHODS[name]["choices"].items():
        assert set(choices) <= words(refusal(**options | {"set": {setting: "unknown"}})), setting


def test_the_slabs_keep_their_names():
    assert set(SLABS) <= words(refusal(data="table.csv", slab="?"))


@pytest.mark.parametrize("name", [name for name, method in METHODS.items() if method["default"]])
def test_a_model_keeps_its_default_method(name):
    fit = name.replace(" ", "-")
    change_manifest(fit, {"seed": 99})
    assert "different seed." in refusal(**keywords(fit) | {"method": None, "resume": True})


@pytest.mark.parametrize("fit", FITS)
def test_a_config_asks_for_the_fit_that_it_asked_for(fit, command):
    # The refusal lists all that differs from the checkpoint's data, options and settings, without fitting anything.
    change_manifest(fit, {"seed": 99})
    status, printed = command(f"run {fit}.toml --resume")
    assert status == 2
    assert "different seed." in printed


def test_the_command_fits_a_table_and_writes_the_same_files(command, unpacked, tmp_path):
    status, _ = command("fit table.csv --out out --model bayesian-glasso --method map --set path_length=30 --seed 0")
    assert status == 0
    released = read_json(unpacked / "results/bayesian-glasso-map/run.json")
    written = read_json(tmp_path / "out/run.json")
    assert {"run.json", *released["files"]} <= {path.name for path in (tmp_path / "out").iterdir()}
    assert written["format"] == released["format"]
    assert released.keys() <= written.keys()
