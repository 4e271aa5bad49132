"""`fit` behind scikit-learn's conventions."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from inference.data.checks import MIN_ROWS
from inference.data.read import read_table
from inference.errors import InputError, listing
from inference.fitting import fit
from inference.options import CUTTING_OPTIONS, VALUE_OPTIONS, Options, Source, parse_options
from inference.results.predict import covariate_shift, freedom_of, log_densities, row_scale
from inference.results.views import node_names

# The models whose edge table is the whole precision matrix of the columns.
_MODELS = ("spike-and-slab", "bayesian-glasso", "horseshoe", "adjusted", "clusters")


class GraphEstimator(BaseEstimator):
    """A sparse Gaussian model of the columns, for pipelines and cross-validation.

    After fitting on a table (n, p), `precision_` (p, p) is the posterior mean or mode, `covariance_` (p, p) its inverse
    plus what any factors add, `location_` (p,) the columns' means, and `result_` the whole `Result`.

    Args:
        model: a model of `inference.fit` that has one Gaussian network.
        method: one of its methods, or None for its default.
        seed: that of the fit.
        settings: the method's own settings, which `fit` takes as `set`.
        options: any other keywords of `fit`.

    >>> import inference
    >>> from sklearn.datasets import load_wine
    >>> rows = load_wine().data
    >>> estimator = inference.GraphEstimator(model="bayesian-glasso", method="map").fit(rows[::2])
    >>> estimator.precision_.shape
    (13, 13)
    >>> estimator.score(rows[1::2]) > -25
    True
    """

    def __init__(
        self,
        model: str = "spike-and-slab",
        method: str | None = None,
        seed: int = 0,
        settings: dict[str, Any] | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.method = method
        self.seed = seed
        self.settings = settings
        self.options = options

    def fit(self, X: Source, y: None = None) -> Self:
        """Estimate the network of X (rows, variables). y is ignored."""
        if self.model not in _MODELS:
            raise InputError(f"GraphEstimator takes the models {listing(_MODELS)}. For others, use inference.fit.")
        options = self.options or {}
        own = ("model", "method", "seed", "set")
        rescaling = (
            "transform",
            "counts",
            "ordinal",
            "compositional",
            "drop",
            "id",
            "transpose",
            "sample_size",
            *VALUE_OPTIONS,
            *CUTTING_OPTIONS,
        )
        if refused := [name for name in options if name in (*own, *rescaling, "subject", "lag", "time", "filtered")]:
            raise InputError(
                f"GraphEstimator takes no {listing(refused)} among its options: it scores each row of X alone and as "
                "it is, and has parameters of its own for the model, method, seed and settings."
            )
        values = self._validated(X, ensure_min_samples=MIN_ROWS, ensure_min_features=2)
        names = list(getattr(self, "feature_names_in_", ()))
        covariates = parse_options({"adjust": options.get("adjust")}).adjust
        if not all(isinstance(name, str) and name in names for name in covariates):
            raise InputError("GraphEstimator takes adjust only as names of columns of X, which go with its rows.")
        chosen: dict[str, Any] = {"model": self.model, "method": self.method, "seed": self.seed, "set": self.settings}
        self.result_ = fit(self._table(values), id="none", **chosen, **options)
        self.precision_ = self.result_.matrix("precision").to_numpy()
        self.covariance_ = row_scale(self.result_)
        is_plain = not (covariates or options.get("robust"))
        self.location_ = np.nanmean(values, axis=0) if is_plain else self.result_.nodes["mean"].to_numpy()
        return self

    def score_samples(self, X: Source) -> np.ndarray:
        """The log density of each row's observed cells, given its covariates: normal, or with ``robust`` Student's."""
        check_is_fitted(self)
        values = self._validated(X, reset=False)
        if "adjustments" in self.result_.tables:
            table = read_table(self._table(values), "X", Options())
            values = table.matrix(node_names(self.result_)) - covariate_shift(self.result_, table)
        return log_densities(values - self.location_, self.covariance_, freedom_of(self.result_))

    def _table(self, values: np.ndarray) -> Source:
        return dict(zip(self.feature_names_in_, values.T)) if hasattr(self, "feature_names_in_") else values

    def score(self, X: Source, y: None = None) -> float:
        """The mean log density of the rows, as scikit-learn's covariance estimators define it. y is ignored."""
        return float(self.score_samples(X).mean())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.method == "mcmc" or (self.method is None and self.model != "clusters")
        return tags

    def _validated(self, X: Source, **checks: Any) -> np.ndarray:
        finite = "allow-nan" if self.__sklearn_tags__().input_tags.allow_nan else True
        return validate_data(self, X, dtype=np.float64, ensure_all_finite=finite, **checks)
