"""Every command, flag, option and `--set` name of the releases, and the configs that they read."""

import re

import pytest

import inference
from tests.released.saved import change_manifest, entries, keywords, read_json, record

pytestmark = pytest.mark.usefixtures("workspace")

WITH_CHOICES = [(release, name) for release, name in entries("options") if record(release, "options")[name]]
DEFAULTS = [
    (release, name.replace(" ", "-"))
    for release, name in entries("methods")
    if record(release, "methods")[name]["default"]
]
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


@pytest.mark.parametrize(("release", "name"), entries("commands"))
def test_a_command_keeps_its_flags(release, name, command):
    status, printed = command(f"{name} --help")
    assert status == 0
    assert {"--help", "-h", *record(release, "commands")[name]} <= words(printed)


@pytest.mark.parametrize(("release", "name"), entries("methods"))
def test_a_method_keeps_its_options_and_settings(release, name, command):
    released = record(release, "methods")[name]
    model, method = name.split()
    status, printed = command(f"models {model}")
    assert status == 0
    sections = dict(re.findall(r"(?s)--model \S+ --method ([\w-]+)(.*?)(?=--model \S+ --method|\Z)", printed))
    flags = {flag(option) for option in released["options"]}
    assert flags | set(released["settings"]) <= words(sections[method])


def test_every_option_is_a_keyword(release):
    assert "absent.csv" in refusal(data="absent.csv", **dict.fromkeys(record(release, "options")))
    assert "absent.csv" not in refusal(data="absent.csv", unknown=None)


@pytest.mark.parametrize(("release", "name"), WITH_CHOICES)
def test_an_option_keeps_its_choices(release, name):
    needed = {"group": "status"} if name == "penalty" else {}
    for choice in record(release, "options")[name]:
        # Options are checked before the table is read.
        assert "absent.csv" in refusal(data="absent.csv", **{name: choice}, **needed)
    assert "absent.csv" not in refusal(data="absent.csv", **{name: "unknown"})


@pytest.mark.parametrize(("release", "name"), entries("methods"))
def test_a_setting_keeps_its_choices(release, name):
    options = keywords(name.replace(" ", "-"))
    for setting, choices in record(release, "methods")[name]["choices"].items():
        assert set(choices) <= words(refusal(**options | {"set": {setting: "unknown"}})), setting


def test_the_slabs_keep_their_names():
    assert set(SLABS) <= words(refusal(data="table.csv", slab="?"))


@pytest.mark.parametrize(("release", "fit"), DEFAULTS)
def test_a_model_keeps_its_default_method(fit):
    change_manifest(fit, {"seed": 99})
    assert "different seed." in refusal(**keywords(fit) | {"method": None, "resume": True})


@pytest.mark.parametrize(("release", "fit"), entries("fits"))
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
