"""Every public name, signature and site of the releases."""

from importlib import import_module
from pkgutil import resolve_name

import numpy as np
import pytest
from numpyro.distributions import Distribution
from numpyro.infer.mcmc import MCMCKernel
from sklearn.base import BaseEstimator

import graphmodels as gm
import inference
import samplers
from graphmodels.simulate.chain import DESIGNS
from tests.released.saved import entries, record
from tests.released.surface import model_calls, parameters, sites

CALLS = dict(model_calls())


def positional(signature):
    return [one["name"] for one in signature if one["kind"].startswith("POSITIONAL")]


@pytest.mark.parametrize(("release", "name"), entries("names"))
def test_a_public_name_keeps_its_signature(release, name):
    entry = record(release, "names")[name]
    assert resolve_name(name) is not None
    module, attribute = name.split(":")
    if entry["exported"]:
        assert attribute in import_module(module).__all__
    released = entry["parameters"]
    if released is None:
        return
    current = parameters(name)
    # A parameter that had to be given may gain a default.
    without_defaults = [{"name": one["name"], "kind": one["kind"]} for one in current]
    assert [one for one in released if one not in current + without_defaults] == []
    assert positional(current)[: len(positional(released))] == positional(released)
    added = [one for one in current if one not in released]
    assert [one for one in added if "default" not in one and not one["kind"].startswith("VAR")] == []


def test_classes_keep_the_bases_that_other_libraries_look_for(release):
    assert issubclass(inference.InputError, ValueError)
    assert issubclass(inference.GraphEstimator, BaseEstimator)
    assert issubclass(samplers.GraphGibbs, MCMCKernel)
    released = [name for name, entry in record(release, "names").items() if entry["exported"]]
    for name in released:
        if name.startswith("graphmodels.distributions:") and not name.endswith(":Steps"):
            base = gm.distributions.Slab if name.endswith("Slab") else Distribution
            assert issubclass(resolve_name(name), base), name


def test_the_chain_designs_keep_their_names():
    assert {"ar1", "ar2", "block", "star", "small-world", "tree", "dense"} <= set(DESIGNS)


@pytest.mark.parametrize(("release", "name"), entries("sites"))
def test_a_model_keeps_its_sites(release, name):
    released = record(release, "sites")[name]
    found = sites(CALLS[name], released["values"])
    shapes = {site: list(np.shape(found[site]["value"])) for site in found}
    assert released["shapes"].items() <= shapes.items()
    assert {found[site]["type"] for site in released["values"]} == {"sample"}
