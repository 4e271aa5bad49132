"""`fit` behind scikit-learn's conventions."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from inference.data.checks import MIN_ROWS
from inference.errors import InputError, listing
from inference.fitting import fit
from inference.options import VALUE_OPTIONS

# The models whose edge table is the whole precision matrix of the columns.
_MODELS = ("spike-and-slab", "bayesian-glasso", "horseshoe", "adjusted", "clusters")


class GraphEstimator(BaseEstimator):
    """A sparse Gaussian model of the columns, for pipelines and cross-validation.

    The parameters are options of `inference.fit`; `settings` is its `set`, and `options` holds any others. After
    fitting, `precision_` is the posterior mean or mode, `covariance_` its inverse, `location_` the columns' means, and
    `result_` the whole `Result`.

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

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the network of X (rows, variables). y is ignored."""
        if self.model not in _MODELS:
            raise InputError(f"GraphEstimator takes the models {listing(_MODELS)}. For others, use inference.fit.")
        options = self.options or {}
        own = ("model", "method", "seed", "set")
        rescaling = ("transform", "counts", "ordinal", "drop", "id", "transpose", "sample_size", *VALUE_OPTIONS)
        structure = ("robust", "adjust", "subject", "lag", "time", "factors")
        if refused := [name for name in options if name in own + rescaling + structure]:
            raise InputError(
                f"GraphEstimator takes no {listing(refused)} among its options: it scores the columns of X as they "
                "are, and has parameters of its own for the model, method, seed and settings."
            )
        values = self._validated(X, ensure_min_samples=MIN_ROWS, ensure_min_features=2)
        data = dict(zip(self.feature_names_in_, values.T)) if hasattr(self, "feature_names_in_") else values
        self.result_ = fit(
            data, model=self.model, method=self.method, seed=self.seed, set=self.settings, id="none", **options
        )
        self.precision_ = self.result_.matrix("precision").to_numpy()
        scale = np.sqrt(np.outer(*2 * [np.diag(self.precision_)]))
        self.covariance_ = np.linalg.inv(self.precision_ / scale) / scale
        self.location_ = np.nanmean(values, axis=0)
        return self

    def score_samples(self, X: Any) -> np.ndarray:
        """The Gaussian log density of each row's observed cells."""
        check_is_fitted(self)
        spread = np.sqrt(np.diag(self.covariance_))
        scores = (self._validated(X, reset=False) - self.location_) / spread
        correlation = self.covariance_ / np.outer(spread, spread)
        patterns, pattern_of = np.unique(~np.isnan(scores), axis=0, return_inverse=True)
        densities = np.zeros(len(scores))
        for number, seen in enumerate(patterns):
            rows = pattern_of == number
            root = np.linalg.cholesky(correlation[np.ix_(seen, seen)])
            whitened = np.linalg.solve(root, scores[np.ix_(rows, seen)].T)
            constant = np.sum(np.log(np.sqrt(2 * np.pi) * np.diag(root) * spread[seen]))
            densities[rows] = -0.5 * np.sum(whitened**2, axis=0) - constant
        return densities

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log density of the rows, as scikit-learn's covariance estimators define it. y is ignored."""
        return float(self.score_samples(X).mean())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.method == "mcmc" or (self.method is None and self.model != "clusters")
        return tags

    def _validated(self, X: Any, **checks: Any) -> np.ndarray:
        finite = "allow-nan" if self.__sklearn_tags__().input_tags.allow_nan else True
        return validate_data(self, X, dtype=np.float64, ensure_all_finite=finite, **checks)
