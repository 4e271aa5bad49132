"""Which models and methods there are, which options each takes, and why it takes no other."""

from typing import NamedTuple

from inference.errors import InputError, flag, listing, suggestion
from inference.options import CUTTING_OPTIONS, VALUE_OPTIONS, Options

_CHAINS = frozenset({"chains", "warmup", "draws", "until_converged", "max_draws"})
_LATENT = frozenset({"counts", "offset", "ordinal", "below_limit"})
_COVARIATE = frozenset({"positions", "pair_covariate"})
_CLUSTERS = frozenset({"clusters", "known_clusters"})
_GROUPS = frozenset({"group", "penalty"})
_ROWS = frozenset({"robust", "adjust", "subject", "lag", "time", "filtered", "compositional"})
_SAMPLED = _CHAINS | _LATENT | _ROWS | {"factors", "fdr", "delta", "standardize"}
_SLAB = _SAMPLED | {"slab", "prior_edges", "sample_size"}
_TILES = _SAMPLED - {"delta"} | {"slab"}
_MODE = _ROWS | {"bootstrap", "standardize"}

# The options of each method of each model. The first model, and each model's first method, is the default.
MODELS: dict[str, dict[str, frozenset[str]]] = {
    "spike-and-slab": {"mcmc": _SLAB, "map": _MODE | {"sample_size", "prior_edges"}, "tiles": _TILES},
    "bayesian-glasso": {"mcmc": _SLAB, "map": _MODE | {"sample_size"}},
    "horseshoe": {"mcmc": _SLAB},
    "adjusted": {"mcmc": _SLAB | _COVARIATE, "empirical-bayes": _SLAB | _COVARIATE},
    "sparse-low-rank": {"mcmc": _SLAB - {"prior_edges"} | _COVARIATE, "map": _MODE | {"sample_size"}},
    "joint": {"map": _MODE | _GROUPS | {"fdr", "prior_edges"}, "mcmc": _SAMPLED | _GROUPS | {"prior_edges"}},
    "clusters": {"map": _MODE | _CLUSTERS | {"sample_size"}, "mcmc": _SAMPLED | _CLUSTERS | {"sample_size"}},
    "chain": {
        "map": _MODE | {"predictors", "prior_edges"},
        "dcpe": _MODE | {"predictors", "prior_edges"},
        "mcmc": _SAMPLED | _COVARIATE | {"predictors", "slab", "prior_edges"},
    },
}

MODE_METHODS = ("map", "dcpe")
# The default slab of each model that has no spike by default. The other models have a Gaussian one.
DEFAULT_SLABS = {"bayesian-glasso": "laplace", "horseshoe": "horseshoe", "sparse-low-rank": "laplace"}
# Each of these models needs one of its options, and is implied by it. Positions come last: any model can be drawn at
# them.
DEFINING_OPTIONS = {
    "joint": ("group",),
    "chain": ("predictors",),
    "clusters": ("clusters", "known_clusters"),
    "adjusted": ("positions", "pair_covariate"),
}

# The front door honours these itself, whatever the method.
COMMON_OPTIONS = frozenset(
    {"model", "method", "seed", "set", "max_memory", "positions", "device", "precision", "checkpoint", "resume"}
    | {"drop", "id", "transpose", "header", "sheet", "encoding", "decimal", "transform", "scheduler"}
    | {"header_row", "annotations", *CUTTING_OPTIONS}
    | set(VALUE_OPTIONS) - _LATENT
    | {"communities"}
)

CONFLICTS = [
    ("counts", "transform", "the count model needs the raw counts"),
    ("counts", "ordinal", "a table is modelled either as counts or as ordinal and continuous columns"),
    ("filtered", "lag", "the components of a filtered series are independent, and have no order in time"),
    ("filtered", "counts", "a filter leaves no counts, so model the series as Gaussian rows"),
    ("filtered", "ordinal", "a filter leaves no levels, so model the series as Gaussian rows"),
    ("filtered", "below_limit", "a component mixes all rows, so no limit bounds it"),
    ("filtered", "compositional", "each column's spectrum is evened out, which leaves the columns no common scale"),
    ("compositional", "transform", "the logarithms of the amounts are taken in any case"),
    ("compositional", "ordinal", "ranks have no scale that the columns could share"),
    ("counts", "below_limit", "the count model takes a zero for a low rate already"),
    ("ordinal", "transform", "ordinal columns are modelled through their order alone"),
    ("events", "long", "a row holds either an event or a value"),
    *(
        ("sample_size", name, "a covariance matrix has no rows to cut or count, and only --drop trims it")
        for name in CUTTING_OPTIONS
    ),
    *(
        ("sample_size", name, "that needs the rows, and a covariance matrix has none")
        for name in ("counts", "ordinal", "transform", "group", "predictors", "bootstrap", "factors", *sorted(_ROWS))
    ),
    *(
        ("sample_size", name, "that reads the rows' values, and a covariance matrix has no rows")
        for name in VALUE_OPTIONS
    ),
]


class Gap(NamedTuple):
    """Why some options do not apply to these models and methods. With none listed, it is about all of them."""

    options: frozenset[str] | set[str]
    reason: str
    models: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()


_WITHOUT_SPIKE = ("bayesian-glasso", "sparse-low-rank", "clusters")

# The first that fits is the reason.
GAPS = [
    Gap({"sample_size", "prior_edges"}, "it is held as a p × p matrix, and tiles never hold one", methods=("tiles",)),
    Gap({"delta"}, "a draw's partial correlation needs the neighbours of both ends in one tile", methods=("tiles",)),
    Gap(_CHAINS, "a mode is the end of an ascent, and has no chains"),
    Gap({"delta"}, "it is a threshold for draws, and a mode has exact zeros"),
    Gap({"fdr"}, "it needs posterior probabilities, and those at a mode take the mode for the truth"),
    Gap({"bootstrap"}, "the bootstrap approximates a posterior, from which the sampler draws exactly"),
    Gap(_LATENT, "the expected scatter of the latent rows has no closed form, so EM has no exact step"),
    Gap({"factors"}, "a joint mode of Ω and the loadings lets one factor copy a column, whose variance then vanishes"),
    Gap({"sample_size"}, "a covariance matrix has no rows to divide into groups or to pair with predictors"),
    Gap({"slab"}, "only Laplace laws give a mode with exact zeros by convex steps", methods=MODE_METHODS),
    Gap(
        {"slab"},
        "the entries of several groups are integrated out together, which needs a slab of one kind",
        ("joint",),
    ),
    Gap(
        {"slab"},
        "each prior of the clusters has its own slab; in a script, clustered_spike_and_slab takes any",
        ("clusters",),
    ),
    Gap({"prior_edges"}, "the clusters set each pair's probability of an edge", ("clusters",), ("mcmc",)),
    Gap({"prior_edges"}, "its prior has no spike, and so no probability of an edge", _WITHOUT_SPIKE),
    Gap(
        _COVARIATE,
        "a joint mode of Ω and the curves favours a slab so narrow that it holds nothing",
        methods=MODE_METHODS,
    ),
    Gap(_COVARIATE, "the groups or clusters already set each pair's rate", ("joint", "clusters")),
    Gap(_COVARIATE, "its prior treats all pairs alike"),
    Gap(_GROUPS, "its prior does not say how the matrices of several groups are related"),
    Gap(_CLUSTERS, "clusters are another prior of Ω, and a matrix has only one"),
    Gap({"predictors"}, "its rows have a constant mean, and it has no prior for effects"),
]


def methods_of(model: str) -> tuple[str, ...]:
    if model not in MODELS:
        raise InputError(f"There is no model {model!r}. {suggestion(model, MODELS)}")
    return tuple(MODELS[model])


def is_sampled(options: Options) -> bool:
    return "chains" in MODELS[options.model][options.method]


def reason_for(option: str, model: str, method: str) -> str:
    """Why that method does not take that option."""
    for gap in GAPS:
        if option in gap.options and model in (gap.models or [model]) and method in (gap.methods or [method]):
            return gap.reason
    raise LookupError(f"No reason is recorded why {model} {method} does not take {option}.")


def resolve(options: Options) -> Options:
    """Fill in the model and the method, and refuse any options that do not go together."""
    _check_pairs(options)
    implied = [model for model, names in DEFINING_OPTIONS.items() if options.given.intersection(names)]
    if options.method == "tiles" and implied == ["adjusted"] and options.pair_covariate is None:
        # Positions then only say where to draw the nodes.
        implied = []
    model = options.model or [*implied, *MODELS][0]
    methods = methods_of(model)
    # Earlier rows can be a chain graph's only predictors.
    if model in DEFINING_OPTIONS and model not in implied and not (model == "chain" and options.lag):
        raise InputError(f"The {model} model needs {' or '.join(map(flag, DEFINING_OPTIONS[model]))}.")
    able = [method for method in methods if options.given - COMMON_OPTIONS <= MODELS[model][method]]
    method = options.method or (able if options.factors and able else methods)[0]
    if method not in methods:
        raise InputError(f"The {model} model has no method {method!r}. Its methods are {listing(methods)}.")
    _check_honoured(options, model, method)
    # A factor links all nodes, so no tile could hold a neighbourhood while one is left in.
    implied_factors = {"factors": options.factors or "auto"} if method == "tiles" else {}
    return options.model_copy(update={"model": model, "method": method} | implied_factors)


def _check_pairs(options: Options) -> None:
    given = options.given
    if "offset" in given and not options.counts:
        raise InputError("--offset gives the exposures of counts: add --counts.")
    if options.header_row and options.header is False:
        raise InputError("--header-row says where the names are, and --no-header that there are none. Leave one out.")
    if options.resume and options.checkpoint is None:
        raise InputError("resume needs the folder to resume from: give checkpoint too.")
    if "max_draws" in given and not options.until_converged:
        raise InputError("--max-draws bounds --until-converged: add that, or use --draws.")
    if options.below_limit and options.transform == "clr":
        raise InputError("--transform clr needs every part of a row. With --below-limit, use --compositional.")
    for first, second, reason in CONFLICTS:
        if first in given and second in given:
            raise InputError(f"{flag(first)} cannot be combined with {flag(second)}: {reason}.")


def _check_honoured(options: Options, model: str, method: str) -> None:
    """Refuse any option that the method would have to ignore, and say which method takes it."""
    honoured = MODELS[model][method]
    if "scheduler" in options.given and "chains" not in honoured and not options.bootstrap:
        raise InputError("--scheduler shares out chains or bootstrap replicates, and this fit has neither.")
    if options.compositional and options.lag and "chains" not in honoured:
        raise InputError(
            "A mode finds the slopes of --lag first, and those would take the rows' unknown scales for links. "
            "With --compositional, use --method mcmc."
        )
    for name in sorted(options.given - COMMON_OPTIONS - honoured):
        methods = [f"--method {other}" for other, names in MODELS[model].items() if name in names]
        models = [f"--model {other}" for other, names in DEFINING_OPTIONS.items() if name in names]
        ways = " or ".join(methods or models)
        raise InputError(
            f"{flag(name)} does not apply to --model {model} --method {method}: {reason_for(name, model, method)}. "
            f"Leave it out{', or use ' + ways if ways else ''}."
        )
