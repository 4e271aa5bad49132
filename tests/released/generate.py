"""Write what the tests of this folder hold the library to, from a checkout of a release.

    PYTHONPATH=CHECKOUT python tests/released/generate.py

This is the only file here that uses the inside of the library, and it runs against the releases alone.
"""

import inspect
import json
import re
import subprocess
import tarfile
import tempfile
import typing
from contextlib import chdir, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import typer
from fits import FIRST, FITS, Fit
from scipy.signal import lfilter
from surface import model_calls, parameters, sites

import inference
from inference import catalog, plots
from inference.cli.commands import app
from inference.execution import checkpoint
from inference.options import Options
from inference.storage.config import read_config

CHECKOUT = Path(inference.__file__).parents[1]
RELEASE = subprocess.check_output(["git", "-C", CHECKOUT, "rev-parse", "HEAD"], text=True)[:7]
IS_FIRST = RELEASE == "8b45f82"
RECORDS = Path(__file__).resolve().parent / "records" / RELEASE
PACKAGES = ("graphmodels", "graphmodels.distributions", "samplers", "inference", "inference.graphs")
PACKAGES += () if IS_FIRST else ("inference.solvers",)
SIMULATIONS = tuple(f"graphmodels.simulate.{name}" for name in ("adjusted", "chain", "clusters", "joint"))
# The members of other classes are public only where the class's docstring shows them.
WHOLLY_PUBLIC = ("Result", "GraphEstimator", "GraphGibbs")
SLAB_MEMBERS = ("log_prob", "sample", "draw_variance")


def public_names() -> dict[str, Any]:
    names = {}
    for module in map(import_module, PACKAGES + SIMULATIONS):
        for attribute in getattr(module, "__all__", None) or defined_in(module):
            name = f"{module.__name__}:{attribute}"
            target = getattr(module, attribute)
            names[name] = {"parameters": parameters(name), "exported": hasattr(module, "__all__")}
            for member in members(target) if isinstance(target, type) else ():
                names[f"{name}.{member}"] = {"parameters": parameters(f"{name}.{member}"), "exported": False}
    return names


def defined_in(module: Any) -> list[str]:
    own = [name for name, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
    return [name for name in own if not name.startswith("_")]


def members(cls: type) -> list[str]:
    if cls.__name__ == "Slab":
        return list(SLAB_MEMBERS)
    own = [name for name in vars(cls) if not name.startswith("_")]
    if cls.__name__ in WHOLLY_PUBLIC:
        return own
    return [name for name in own if re.search(rf"\.{name}\b", inspect.getdoc(cls) or "")]


def model_sites() -> dict[str, Any]:
    recorded = {}
    for name, call in model_calls(IS_FIRST):
        found = sites(call, {})
        latent = [key for key, site in found.items() if site["type"] == "sample" and not site["is_observed"]]
        recorded[name] = {
            "shapes": {key: np.shape(site["value"]) for key, site in found.items()},
            "values": {key: np.asarray(found[key]["value"]).tolist() for key in latent},
        }
    return recorded


def choices(schema: Any) -> dict[str, list[Any]]:
    """The fixed values that each field of a pydantic model takes, if it has any."""

    def literals(annotation: Any) -> list[Any]:
        if typing.get_origin(annotation) is typing.Literal:
            return list(typing.get_args(annotation))
        return [value for part in typing.get_args(annotation) for value in literals(part)]

    return {name: values for name, field in schema.model_fields.items() if (values := literals(field.annotation))}


def commands() -> dict[str, list[str]]:
    flags = {}
    for name, command in typer.main.get_command(app).commands.items():
        spellings = [spelling for option in command.params for spelling in option.opts + option.secondary_opts]
        flags[name] = [spelling for spelling in spellings if spelling.startswith("--")]
    return flags


def methods() -> dict[str, Any]:
    described = {}
    models = (catalog if IS_FIRST else import_module("inference.specify.combinations")).MODELS
    for model, names in models.items():
        for name in names:
            method = catalog.load_method(model, name)
            described[f"{model} {name}"] = {
                "default": name == next(iter(names)),
                "options": sorted(method.options if IS_FIRST else names[name]),
                "settings": list(method.settings.model_fields),
                "choices": choices(method.settings),
            }
    return described


def write_tables() -> None:
    """Eighty rows of a chain of five variables, in each form that a fit reads."""
    rng = np.random.default_rng(0)
    rows, names = 80, list("abcde")
    precision = np.eye(5) - 0.45 * (np.eye(5, k=1) + np.eye(5, k=-1))
    predictors = pd.DataFrame({"age": rng.normal(size=rows).round(2), "diet": rng.choice(["mixed", "vegan"], rows)})
    table = pd.DataFrame(rng.multivariate_normal(np.zeros(5), np.linalg.inv(precision), rows), columns=names)
    table["a"] += predictors["age"]
    table = table.round(2)
    groups = table.assign(status=np.repeat(["healthy", "ill"], rows // 2))
    hours = rng.integers(1, 4, rows)
    counts = pd.DataFrame(rng.poisson(5 * hours[:, None] * np.exp(table / 2)), columns=names)
    gaps = groups.copy()
    gaps.loc[[3, 50], "b"] = np.nan
    gaps.loc[[7], "e"] = np.nan
    tables = {
        "table": table,
        "groups": groups,
        "gaps": gaps,
        "counts": counts.assign(hours=hours),
        "items": table.assign(a=np.digitize(table["a"], [-1, 0, 1]), b=np.digitize(table["b"], [0])),
        "predictors": predictors,
        "positions": pd.DataFrame({"node": names, "x": range(5), "y": 0}),
        "areas": pd.DataFrame({"node": names, "area": ["front"] * 3 + ["back"] * 2}),
        "known": pd.DataFrame({"source": ["a", "a"], "target": ["b", "e"], "probability": [1, 0]}),
    }
    for name, frame in (tables if IS_FIRST else tables | later_tables(rng, table)).items():
        frame.to_csv(f"{name}.csv", index=False)


def later_tables(rng: np.random.Generator, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For the options that the first release lacks: repeated people, hidden factors, a long table and words."""
    people, days, width = 20, 12, 20
    person = np.repeat(np.arange(people), days)
    innovations = rng.multivariate_normal(np.zeros(5), table.cov(), people * days)
    levels = 2 * rng.multivariate_normal(np.zeros(5), table.cov(), people)
    diary = pd.DataFrame(lfilter([1], [1, -0.4], innovations, axis=0) + levels[person], columns=table.columns)
    facts = {"person": person + 1, "day": np.tile(np.arange(days), people), "age": rng.normal(size=len(person))}
    diary = diary.assign(**facts, status=np.where(person % 2, "healthy", "ill"))
    chain = np.eye(width) - 0.4 * (np.eye(width, k=1) + np.eye(width, k=-1))
    wide = pd.DataFrame(rng.multivariate_normal(np.zeros(width), np.linalg.inv(chain), 80)).add_prefix("v")
    long = table.rename_axis("sample").reset_index().melt("sample", var_name="item", value_name="answer")
    long.loc[[5, 90], "answer"] = -99
    return {
        "diary": diary.round(2),
        "driven": (wide + 2 * np.outer(rng.normal(size=80), rng.normal(size=width))).round(2),
        "diluted": (wide + 1.5 * rng.normal(size=(80, 1))).round(2),
        "long": long,
        "words": table.assign(a=np.array(["never", "seldom", "often"])[np.digitize(table["a"], [-1, 1])]),
    }


def write_config(name: str, fit: Fit) -> Path:
    keys = {"out": f"out/{name}", "checkpoint": f"checkpoints/{name}"} | fit.config
    settings = keys.pop("set", {})
    lines = [f"{key.replace('_', '-')} = {json.dumps(value)}" for key, value in keys.items()]
    lines += ["", "[set]", *(f"{key} = {json.dumps(value)}" for key, value in settings.items())]
    path = Path(f"{name}.toml")
    path.write_text("\n".join(lines) + "\n")
    return path


def write_fit(name: str, fit: Fit) -> dict[str, Any]:
    """Save the whole fit, and then a second run's checkpoint. Return how far that got, and the result's plots."""
    options = read_config(write_config(name, fit))
    data = options.pop("data")
    del options["out"]
    reports: list[tuple[str, int, int]] = []
    result = inference.fit(data, progress=lambda *report: reports.append(report), **options | {"checkpoint": None})
    result.save(f"results/{name}")

    # Work is saved just after it is reported, so an interruption loses the step that is being reported.
    steps = list(dict.fromkeys(report for report in reports if fit.stage in (None, report[0])))
    lost = len(steps) // 2 if fit.stage else len(steps) - 1

    def interrupt(*report: Any) -> None:
        if report == steps[lost]:
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        inference.fit(data, progress=interrupt, **options)
    return {"done": steps[lost - 1][1], "plots": list(plots.available(result))}


def predictions() -> dict[str, Any]:
    """What the saved joint models and chain graphs predict for three rows."""
    recorded = {}
    for name, fit in FIRST.items():
        if table := {"joint": "table.csv", "chain": "predictors.csv"}.get(fit.config["model"]):
            predicted = inference.load(f"results/{name}").predict(pd.read_csv(table).head(3))
            recorded[name] = {"table": table, "predicted": predicted.to_dict("list")}
    return recorded


def anonymous(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    return entry.replace(mtime=0, uid=0, gid=0, uname="", gname="", deep=False)


def write_record(name: str, record: dict[str, Any]) -> None:
    """JSON with one entry on each line."""
    lines = [f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in record.items()]
    (RECORDS / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def main() -> None:
    if RELEASE not in FITS:
        raise SystemExit(f"Set PYTHONPATH to a checkout of {' or '.join(FITS)}: {CHECKOUT} is at {RELEASE}.")
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 2)
    # Fits as small as these would end before anything was due to be saved.
    checkpoint.INTERVAL = checkpoint.STEP_SECONDS = checkpoint.PATIENCE = 0

    if not IS_FIRST:
        # The same goes for a bootstrap whose replicates all fit in one call.
        import_module("inference.modes.bootstrap")._MOST_TURNS = 1

    RECORDS.mkdir(exist_ok=True)
    write_record("names", public_names())
    write_record("sites", model_sites())
    write_record("commands", commands())
    write_record("options", {name: choices(Options).get(name, []) for name in Options.model_fields})
    write_record("methods", methods())
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_tables()
        write_record("fits", {name: write_fit(name, fit) for name, fit in FITS[RELEASE].items()})
        write_record("predictions", predictions())
        with tarfile.open(RECORDS / "files.tar.xz", "w:xz") as archive:
            archive.add(".", filter=anonymous)


if __name__ == "__main__":
    main()
