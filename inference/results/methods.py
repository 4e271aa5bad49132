"""methods.md: what was fitted, in sentences that a paper can take over, from the record of any release's fit."""

from pathlib import PureWindowsPath
from typing import Any

from inference.dataset import MANY_GROUPS
from inference.errors import as_arguments, printable
from inference.options import FILE_OPTIONS, PLACE_OPTIONS, Options
from inference.results import citations as cite
from inference.results.record import FitRecord
from inference.results.summary import convergence, counts
from inference.results.views import group_names
from inference.specify.combinations import DEFAULT_SLABS, MODE_METHODS

# The sentence of each option that is given, with its value in the braces.
_OF_DATA = {
    "long": "The table was widened by the columns {}.",
    "events": "Events were counted in bins (time, unit and width: {}).",
    "columns": "The variables were the columns that matched {}.",
    "drop_row": "These rows were left out: {}.",
    "drop": "These columns were left out: {}.",
    "missing": "Cells that held {} counted as missing.",
    "rank": "Taxa were taken at the rank {}.",
    "min_prevalence": "Columns were kept if they were not zero in a share of at least {} of the rows.",
    "most_variable": "The {} most variable columns were kept.",
    "keep": "These columns were kept in any case: {}.",
    "transform": "The transform {} was applied to the values.",
    "sample_size": "The input was a covariance or correlation matrix of {} rows.",
}
_OF_ROWS = {
    "counts": f"The counts were modelled as Poisson, with Gaussian log rates ({cite.VINCI}).",
    "offset": "Their exposures were given by {}.",
    "ordinal": "Ordinal columns ({}) were modelled as latent Gaussian variables, of which only the order was seen.",
    "compositional": "The rows were treated as compositions, each of which is known only up to a scale.",
    "below_limit": "Cells that held {} were treated as censored, and known only to be under their column's limit.",
    "filtered": "The rows were treated as a filtered series, and its independent components in the band were fitted.",
    "robust": "The rows followed Student's t law, whose degrees of freedom were learned.",
    "adjust": "The network was adjusted for the covariates {}.",
    "subject": "The column {} identified people, who had their own levels if rows repeated within a network.",
    "time": "The rows were ordered by {}.",
    "lag": "Each row was regressed on earlier rows, up to lag {}.",
    "factors": "Hidden common factors were allowed for (at most: {}).",
}
_OF_PRIOR = {
    "group": "The groups were given by the column {}.",
    "predictors": "The predictors came from {}.",
    "clusters": "The number of clusters was set to {}.",
    "known_clusters": "Known clusters came from {}.",
    "pair_covariate": "The covariate of the pairs came from {}.",
    "positions": "The nodes' positions came from {}.",
    "prior_edges": "Some pairs had their own prior probabilities of an edge, from {}.",
}
_MODELS = {
    "spike-and-slab": f"a Gaussian graphical model with a spike-and-slab prior ({cite.VINCI})",
    "bayesian-glasso": f"the Bayesian graphical lasso ({cite.VINCI})",
    "horseshoe": f"a Gaussian graphical model with a horseshoe prior ({cite.VINCI})",
    "adjusted": f"a Gaussian graphical model whose prior depends on a covariate of the pairs ({cite.VINCI})",
    "sparse-low-rank": f"a sparse precision matrix less one of low rank ({cite.CHANDRASEKARAN}; {cite.VINCI})",
    "joint": f"a network for each group, by a model based on the joint spike-and-slab graphical lasso ({cite.LI})",
    "clusters": f"a Gaussian graphical model whose nodes fall into clusters, based on that of {cite.AMBROISE}",
    "chain": f"a Gaussian chain graph with sparse direct effects of the predictors, based on that of {cite.SHEN}",
}
# Where a model's mode is another estimator.
_MODES = {
    "spike-and-slab": "a Gaussian graphical model with a Laplace spike and slab, along a ladder of narrower spikes",
    "bayesian-glasso": f"the graphical lasso ({cite.FRIEDMAN})",
    "sparse-low-rank": f"a sparse precision matrix less one of low rank ({cite.CHANDRASEKARAN})",
}
# For each model that has a choice of priors, by the setting `prior`.
_PRIORS = {
    ("joint", "point-mass"): "Unlike the paper's, the prior had exact zeros and ties: in each pair a group had no "
    "edge, a value shared with other groups, or its own. The values had a Gaussian slab. Its width, the share of "
    "edges and the share of those that differ were learned.",
    ("joint", "normalized"): "Unlike the paper's, the prior was normalised.",
    ("joint", "paper"): "The prior had the paper's Laplace spike and slab.",
    ("clusters", "point-mass"): "Unlike the paper's, the prior had a point mass at zero and a Gaussian slab, with a "
    "learned probability of an edge for each block of pairs.",
    ("clusters", "paper"): "The prior was the paper's, with a Laplace rate for each block of pairs.",
}
_CHOSEN = ("penalty", "trace_penalty", "criterion", "lambda0", "lambda1", "lambda2", "rank", "clusters")


def methods_text(result: FitRecord) -> str:
    """Markdown: the paragraphs, the sources that they cite, and every option and setting that shaped the fit."""
    parts = (_data, _model, _computation, _selection, _summaries)
    text = "\n\n".join(" ".join(part(result)) for part in parts)
    references = [f"- {reference}" for short, reference in cite.REFERENCES.items() if short in text]
    sections = ["# Methods", text]
    if references:
        sections += ["## References", "\n".join(references)]
    sections += ["## Options and settings", *_record(result)]
    if result.warnings:
        sections += ["## Before you use this text", "The fit gave warnings. Read them in the report, or in run.json."]
    return "\n\n".join(sections) + "\n"


def _data(result: FitRecord) -> list[str]:
    data = result.run["data"]
    sentences = [f"The data had {data['rows']:,} rows and {data['variables']:,} variables."]
    if groups := data.get("groups"):
        sizes = ", ".join(f"{_code(name)} ({size:,} rows)" for name, size in groups.items())
        if len(groups) >= MANY_GROUPS:
            sizes = f"each of {min(groups.values()):,} to {max(groups.values()):,} rows"
        sentences.append(f"There were {len(groups)} groups: {sizes}.")
    sentences += _stated(result, _OF_DATA)
    if data["missing_cells"]:
        sentences.append(f"The missing cells ({data['missing_cells']:,}) were imputed within the model.")
    sentences += _stated(result, _OF_ROWS)
    if "independent_rows" in data:
        sentences.append(f"The filtered series counted as {data['independent_rows']:,} independent rows.")
    options = result.run["options"]
    if not options["standardize"]:
        sentences.append("The prior was put on the data's own scale.")
    elif not (options.get("counts") or options.get("compositional")):
        sentences.append("The variables were standardised.")
    return sentences


def _model(result: FitRecord) -> list[str]:
    settings = result.run["settings"]
    is_sampled = result.method not in MODE_METHODS
    model = (_MODELS if is_sampled else _MODELS | _MODES).get(result.model, f"the model {_code(result.model)}")
    prior = _PRIORS.get((result.model, settings.get("prior")))
    if settings.get("form") == "plain":
        model = f"a network for each group, by the joint graphical lasso ({cite.DANAHER})"
        prior = None
    version = result.run["versions"]["graphmodels-jax"]
    sentences = [f"With graphmodels {version}, we fitted {model}.", *_stated(result, _OF_PRIOR)]
    if prior:
        sentences.append(prior)
    if settings.get("prevalence"):
        sentences.append("How common each edge is among the groups was learned.")
    if is_sampled and "slab_shape" in settings:
        sentences += _slab(result)
    return sentences


def _slab(result: FitRecord) -> list[str]:
    """The prior of one sampled network."""
    settings = result.run["settings"]
    slab = result.run["options"].get("slab") or DEFAULT_SLABS.get(result.model, "gaussian")
    width = "learned" if settings.get("slab_precision") is None else "fixed"
    sentences = [f"The slab, or prior of an edge's strength, was of the family {_code(slab)}, with a {width} width."]
    spike = settings.get("spike")
    if spike == "none" or spike is None and result.model in DEFAULT_SLABS:
        return [*sentences, "There was no spike."]
    kind = f"Gaussian, with a standard deviation of {spike:g}" if spike else "a point mass at zero"
    share = settings.get("edge_probability")
    how = "learned" if share is None else f"fixed at {share:g}"
    drawn = result.draws["posterior"].get("edge_probability") if "posterior" in result.draws else None
    if share is None and drawn is not None and drawn.ndim == 2:
        how += f" (posterior mean {float(drawn.mean()):.2g})"
    return [*sentences, f"The spike was {kind}, and the prior probability of an edge was {how}."]


def _computation(result: FitRecord) -> list[str]:
    found = result.diagnostics
    sentences = []
    if result.method == "empirical-bayes":
        sentences.append("The prior's dependence on the covariate was estimated by empirical Bayes (Monte Carlo EM).")
    if result.method == "tiles":
        sentences.append(
            f"The posterior was approximated from {found['tiles']:,} overlapping tiles, each of which held some "
            "variables and the neighbours that a screening by forward regressions had found for them. Hyperparameters "
            f"that were not fixed were estimated across the tiles by stochastic EM. {found['weighed_pairs']:,} pairs "
            f"were weighed. Each tile was sampled by Markov chain Monte Carlo (chains: {found['chains']}), with "
            f"{found['warmup']:,} warm-up sweeps and {found['draws']:,} to {found['most_draws']:,} draws in each chain."
        )
        if rest := found["unweighed_edges"]:
            sentences.append(f"About {rest['edges']:,} edges were estimated to lie among the other pairs.")
    elif {"chains", "warmup", "draws"} <= found.keys():
        sentences.append(
            f"The posterior was sampled by Markov chain Monte Carlo (chains: {found['chains']}), with "
            f"{found['warmup']:,} warm-up sweeps and {found['draws']:,} draws in each chain."
        )
        if "nests" in found:
            sentences.append(f"The chains were judged in {found['nests']} nests, by nested R-hat.")
    elif result.method in MODE_METHODS:
        sentences.append("The estimate is a posterior mode.")
        if chosen := [f"{name.replace('_', ' ')} {_shown(found[name])}" for name in _CHOSEN if name in found]:
            sentences.append(f"The fit used these values: {', '.join(chosen)}.")
        if result.model == "joint" and result.run["settings"].get("share") and "ladder" in result.tables:
            sentences.append("A further step, which is not in the paper, decided which groups hold each edge.")
    if "bootstrap_replicates" in found:
        sentences.append(
            f"Intervals came from {found['bootstrap_replicates']:,} weighted Bayesian bootstrap replicates."
        )
    return [*sentences, f"The seed was {result.run['seed']}.", convergence(result)]


def _selection(result: FitRecord) -> list[str]:
    settings = result.run["settings"]
    fdr = result.run["options"].get("fdr")
    sentences = []
    if "delta" in result.diagnostics:
        sentences.append(f"An edge was a partial correlation larger than {result.diagnostics['delta']:g} in size.")
    what = "the posterior probability of its sign" if settings.get("signed") else "its posterior probability"
    if settings.get("select") == "interval":
        rule = "if its 95% bootstrap interval excluded zero"
    elif fdr is not None:
        rule = f"by {what}, at a posterior false discovery rate of {fdr:g}"
    elif result.method not in MODE_METHODS:
        rule = f"if {what} was over 0.5"
    elif "ladder" in result.tables and settings.get("share"):
        rule = "if its approximate posterior probability was over 0.5"
    elif "ladder" in result.tables and result.model == "joint":
        rule = "if it was not zero at the mode, and its probability of the slab was over 0.5"
    else:
        rule = "if it was not zero at the mode"
    sentences.append(f"An edge was selected {rule}. The result had {', and '.join(counts(result))}.")
    if "evidence" in result.tables and (width := settings.get("evidence_width")):
        sentences.append(f"Bayes factors compared no edge with a partial correlation uniform within ±{width:g}.")
    if "sensitivity" in result.tables:
        table = result.tables["sensitivity"]
        sentences.append(
            f"Reweighting each pair's odds, without a refit, gave from {table['edges'].iloc[0]:,} to "
            f"{table['edges'].iloc[-1]:,} edges for prior shares of edges from {table['prior_share'].iloc[0]:.2g} to "
            f"{table['prior_share'].iloc[-1]:.2g}."
        )
    return sentences


def _summaries(result: FitRecord) -> list[str]:
    sentences = ["Centralities were computed from the partial correlations."]
    if "bridge_strength" in set(result.tables.get("centrality", {}).get("measure", ())) and "community" in result.nodes:
        count = result.nodes["community"].nunique()
        sentences.append(
            f"Bridge centralities summed a node's edges to other communities, of which {count} were given."
        )
    if "comparison" not in result.tables:
        return sentences
    is_many = len(group_names(result)) >= MANY_GROUPS
    sentences.append(
        f"Each group was compared with {'the mean of the others' if is_many else 'each other group'} in its "
        "centralities and in its global strength, which is the sum of the absolute partial correlations."
    )
    if "lower" in result.tables["comparison"]:
        sentences.append(
            "The 95% intervals of these differences were widened to hold those of a one-step estimate that does not "
            "tie the groups together."
        )
    if "compared" in result.diagnostics:
        scale = (
            "partial correlations" if result.diagnostics["compared"] == "partial" else "entries of the precision matrix"
        )
        sentences.append(f"Single edges were compared as {scale}.")
    return [*sentences, "The groups were taken to be independent, so no pairing of their rows was allowed for."]


def _record(result: FitRecord) -> list[str]:
    """This also states any option that has no sentence of its own."""
    options = [f"- {_code(as_arguments({name: value}))}" for name, value in _given(result).items()]
    paragraphs = ["These options were not at their defaults.", "\n".join(options)]
    settings = [f"{name} {_shown(value)}" for name, value in result.run["settings"].items() if value not in (None, [])]
    if settings:
        paragraphs.append(
            f"These were the method's settings, not all of which apply to every fit: {'; '.join(settings)}."
        )
    return paragraphs


def _given(result: FitRecord) -> dict[str, Any]:
    """The options that shape the result and are not at their defaults. Files lose their folders."""
    defaults = Options().record()
    given = {}
    for name, value in result.run["options"].items():
        if name not in PLACE_OPTIONS and value != defaults.get(name):
            given[name] = _file_names(value) if name in FILE_OPTIONS else value
    return given


def _file_names(source: str | list[str]) -> list[str]:
    """A column's name, such as kg/m2, stays whole."""
    texts = [source] if isinstance(source, str) else source
    # A Windows path takes both kinds of slash.
    paths = map(PureWindowsPath, texts)
    return [path.name if path.suffix or path.root else text for path, text in zip(paths, texts)]


def _stated(result: FitRecord, sentences: dict[str, str]) -> list[str]:
    given = _given(result)
    return [sentence.format(_shown(given[name])) for name, sentence in sentences.items() if name in given]


def _shown(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:g}"
    return _code(value) if isinstance(value, str) else str(value)


def _code(name: str) -> str:
    """A user's name, which Markdown must not read as markup."""
    return "`" + printable(name).replace("`", "'") + "`"
