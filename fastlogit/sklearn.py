"""scikit-learn estimators, whose `results_` hold the fit. They need the `sklearn` extra."""

from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import special

try:
    from sklearn.base import (
        BaseEstimator,
        ClassifierMixin,
        ClassNamePrefixFeaturesOutMixin,
        TransformerMixin,
    )
    from sklearn.utils.class_weight import compute_class_weight
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data
except ImportError:
    raise ImportError(
        "fastlogit.sklearn needs scikit-learn: install fastlogit's `sklearn` extra"
    ) from None

from ._data.collect import collect
from ._data.columns import Columns
from ._data.outcomes import class_totals
from ._data.sample import with_constant
from ._estimation.basis import scaled_basis
from ._inference.covariance.settings import CovarianceSettings, estimate_covariance
from ._models.binary.model import Logit
from ._models.choice.multinomial import MNLogit
from ._models.discriminant.model import DiscriminantAnalysis
from ._optimize.newton import TOL
from ._util.errors import CollinearityError, DataError, check_choice, check_count
from ._util.types import Array, Data

__all__ = ["LinearDiscriminantAnalysis", "LogisticRegression"]

_FLOATS = [np.float64, np.float32]


class _LinearClassifier(ClassifierMixin, BaseEstimator):
    coef_: Array
    intercept_: Array
    results_: Any

    def __getstate__(self) -> dict[str, Any]:
        """Leave the training rows out of a pickle, as scikit-learn's own estimators do."""
        state = dict(super().__getstate__())
        if state.get("results_") is not None:
            state["results_"] = state["results_"]._without_data()
        return state

    def _refuse(self, **supported: Any) -> None:
        for name, values in supported.items():
            if not any(
                getattr(self, name) is v or (v is not None and getattr(self, name) == v)
                for v in values
            ):
                raise ValueError(
                    f"{name}={getattr(self, name)!r} is not supported by fastlogit; {name} must be "
                    f"{' or '.join(map(repr, values))}"
                )

    def _read(self, X: Data, y: Data) -> tuple[Columns, Columns]:
        X, y = validate_data(self, X, y, dtype=_FLOATS)
        check_classification_targets(y)
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise ValueError(
                f"two or more classes are needed, but y holds only one class: {y[0]!r}"
            )
        names = getattr(self, "feature_names_in_", None)
        X = X if X.flags.aligned else X.copy()
        codes = np.asarray(np.searchsorted(self.classes_, y))
        features = Columns([X], len(X), X.shape[1], None if names is None else list(names))
        return features, Columns([codes], len(y), 1, levels=self.classes_.tolist())

    @staticmethod
    def _unchecked(
        kind: Any, y: Columns, features: Columns, weights: Array | None, implied: bool
    ) -> Any:
        """Return a model whose columns may be collinear, or more than its rows."""
        sample = collect(
            {"exog": features},
            {"endog": y, "freq_weights": weights},
            "raise",
            {"endog": "classes"},
            implied,
        )
        settings = {"totals": class_totals(sample, "endog")}
        model = kind._assemble(
            sample, scaled_basis(sample.statistics, [range(sample.width)]), settings
        )
        model._check_data()
        return model

    def decision_function(self, X: Data) -> Array:
        """Return each class's score, or for two classes the log-odds of the second."""
        check_is_fitted(self)
        scores = validate_data(self, X, reset=False, dtype=_FLOATS) @ self.coef_.T + self.intercept_
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_log_proba(self, X: Data) -> Array:
        """Return the logarithm of each class's probability."""
        scores = self.decision_function(X)
        return special.log_softmax(
            np.column_stack([0 * scores, scores]) if scores.ndim == 1 else scores, axis=1
        )

    def predict_proba(self, X: Data) -> Array:
        """Return each class's probability."""
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Data) -> Array:
        """Return the most probable class."""
        scores = self.decision_function(X)
        return self.classes_[1 * (scores > 0) if scores.ndim == 1 else scores.argmax(axis=1)]


class LogisticRegression(_LinearClassifier):
    """Binary or multinomial logistic regression, with scikit-learn's L2 penalty and arguments.

    It minimises C times the weighted log-loss plus half the squared slopes; ``C=np.inf`` is plain
    maximum likelihood. The optimum is always found to rounding by Newton's method, so `tol`,
    `solver`, `warm_start`, `random_state`, `verbose` and `n_jobs` cannot change it. L1 penalties,
    "liblinear" (which penalises the intercept) and sparse matrices are refused.

    Attributes
    ----------
    coef_, intercept_, classes_, n_iter_
        As in scikit-learn.
    results_
        The `Logit` or `MNLogit` results, in which weights count as frequencies.
    """

    def __init__(
        self,
        penalty: str | None = "l2",
        *,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        dual: bool = False,
        tol: float = 1e-4,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        random_state: Any = None,
        solver: str = "lbfgs",
        max_iter: int = 100,
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.penalty, self.C, self.l1_ratio, self.dual, self.tol = penalty, C, l1_ratio, dual, tol
        self.fit_intercept, self.intercept_scaling = fit_intercept, intercept_scaling
        self.class_weight, self.random_state, self.solver = class_weight, random_state, solver
        self.max_iter, self.verbose, self.warm_start, self.n_jobs = (
            max_iter,
            verbose,
            warm_start,
            n_jobs,
        )

    def _weights(self, codes: Array, sample_weight: Data) -> Array | None:
        weights = (
            None
            if sample_weight is None
            else _check_sample_weight(sample_weight, codes, dtype=float)
        )
        if self.class_weight is None:
            return weights
        if self.class_weight == "balanced":
            totals = np.bincount(codes, weights)
            factors = totals.mean() / np.where(totals > 0, totals, 1)
        else:
            factors = compute_class_weight(
                self.class_weight, classes=self.classes_, y=self.classes_
            )
        return factors[codes] * (1 if weights is None else weights)

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fit the model, and return it."""
        self._refuse(
            penalty=("l2", None, "deprecated"),
            l1_ratio=(0, None),
            dual=(False,),
            intercept_scaling=(1,),
            solver=("lbfgs", "newton-cg", "newton-cholesky", "sag", "saga"),
        )
        check_choice("fit_intercept", self.fit_intercept, (True, False))
        if not (isinstance(self.C, Real) and float(self.C) > 0):
            raise ValueError(f"C must be a positive number, not {self.C!r}")
        features, outcome = self._read(X, y)
        count, first, maxiter = (
            len(self.classes_),
            int(self.fit_intercept),
            check_count("max_iter", self.max_iter, 0),
        )
        kind, weights = (
            Logit if count == 2 else MNLogit,
            self._weights(outcome.arrays[0], sample_weight),
        )
        exog = with_constant(features) if first else features
        if self.penalty is None or np.inf == self.C:
            self.results_ = kind(outcome, exog, freq_weights=weights, collinear="drop").fit(
                maxiter=maxiter
            )
        else:
            self.results_ = self._penalised(
                self._unchecked(kind, outcome, exog, weights, False), maxiter
            )
        params = np.zeros((count, exog.width))
        params[1:, self.results_._sample.designs["exog"].kept] = self.results_._values.reshape(
            count - 1, -1
        )
        params = params[1:] if count == 2 else params - params.mean(axis=0)
        self.coef_, self.intercept_ = params[:, first:], params[:, 0] * first
        self.n_iter_ = np.array([max(self.results_.mle_retvals["iterations"], 1)], np.int32)
        return self

    def _penalised(self, model: Any, maxiter: int) -> Any:
        count, slopes = len(self.classes_), model._basis.matrix[int(self.fit_intercept) :]
        # Each class has slopes of its own, which the penalty centres on their mean.
        across = np.eye(count - 1) - (count > 2) / count
        penalty = np.kron(across, slopes.T @ slopes) / self.C
        options = {
            "method": "ridge",
            "information": "observed",
            "information_given": True,
            "penalty": penalty,
        }
        problem = model._problem(options)
        fit = model._estimate(problem, options, None, maxiter, TOL)
        fit.notes.append(
            f"The slopes are penalised (C = {self.C:g}), so the errors are those of a Bayesian "
            "posterior, and p-values are not the usual ones."
        )
        return model._results(
            model, fit, estimate_covariance(problem, fit, CovarianceSettings("nonrobust"))
        )


class LinearDiscriminantAnalysis(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, _LinearClassifier
):
    """Linear discriminant analysis with scikit-learn's arguments, but without shrinkage.

    Attributes
    ----------
    coef_, intercept_, classes_, priors_, means_, covariance_, scalings_, xbar_
        As in scikit-learn, with `explained_variance_ratio_`.
    results_
        The `DiscriminantAnalysis` results, or None if the pooled covariance is singular even
        without collinear columns.
    """

    def __init__(
        self,
        solver: str = "svd",
        shrinkage: Any = None,
        priors: Data = None,
        n_components: int | None = None,
        store_covariance: bool = False,
        tol: float = 1e-4,
        covariance_estimator: Any = None,
    ) -> None:
        self.solver, self.shrinkage, self.priors, self.n_components = (
            solver,
            shrinkage,
            priors,
            n_components,
        )
        self.store_covariance, self.tol, self.covariance_estimator = (
            store_covariance,
            tol,
            covariance_estimator,
        )

    def fit(self, X: Data, y: Data) -> Self:
        """Fit the model, and return it."""
        self._refuse(
            solver=("svd", "lsqr", "eigen"), shrinkage=(None, 0), covariance_estimator=(None,)
        )
        if self.solver != "svd":  # those solvers weight the classes' covariances by the priors
            self._refuse(priors=(None,))
        features, outcome = self._read(X, y)
        model, count = (
            self._unchecked(DiscriminantAnalysis, outcome, features, None, True),
            len(self.classes_),
        )
        if features.rows <= count:
            raise ValueError("there must be more samples than classes")
        (counts, means, covariance), basis = model._moments(), model._basis
        self.means_, scale = basis.center[1:] + means / basis.scale[1:], basis.scale[1:]
        self.covariance_ = covariance / np.outer(scale, scale)
        priors = np.array(counts if self.priors is None else self.priors, dtype=float)
        if priors.shape != (count,) or not (priors > 0).all():
            raise ValueError(f"priors must be {count} positive numbers")
        self.priors_ = priors / priors.sum()
        self._solve(self.covariance_)
        try:
            checked = DiscriminantAnalysis(outcome, features, collinear="drop")
            self.results_ = checked.fit(None if self.priors is None else self.priors_)
        except (CollinearityError, DataError):
            self.results_ = None
        return self

    def _solve(self, covariance: Array) -> None:
        spread = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
        values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
        kept = values > max(self.tol**2, 1e-13)
        whiten = vectors[:, kept] / np.sqrt(values[kept]) / spread[:, None]
        self.xbar_ = self.priors_ @ self.means_
        origin = self.xbar_ * (self.solver == "svd")
        centres = (self.means_ - origin) @ whiten
        coef = centres @ whiten.T
        intercept = np.log(self.priors_) - (centres**2).sum(axis=1) / 2 - coef @ origin
        is_pair = len(coef) == 2
        self.coef_, self.intercept_ = (
            np.diff(x, axis=0) if is_pair else x for x in (coef, intercept)
        )
        between = (self.means_ - self.xbar_) @ whiten * np.sqrt(self.priors_)[:, None]
        _, strengths, axes = np.linalg.svd(between, full_matrices=False)
        most = min(len(coef) - 1, self.n_features_in_)
        if self.n_components is not None and check_count("n_components", self.n_components) > most:
            raise ValueError("n_components cannot be larger than min(n_features, n_classes - 1)")
        self.scalings_ = (whiten @ axes.T)[:, :most]
        self._n_features_out = min(self.n_components or most, self.scalings_.shape[1])
        self.explained_variance_ratio_ = (strengths**2 / ((strengths**2).sum() or 1))[
            : self._n_features_out
        ]

    def transform(self, X: Data) -> Array:
        """Return the coordinates that best separate the classes; their signs are arbitrary."""
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, dtype=_FLOATS)
        return (X - self.xbar_ * (self.solver == "svd")) @ self.scalings_[:, : self._n_features_out]
