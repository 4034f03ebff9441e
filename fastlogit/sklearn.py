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

from ._base.likelihood.estimators import Ridge
from ._base.model import model_from
from ._base.results import Results, fitted_of, without_data
from ._data.collect import read_sample
from ._data.columns import Columns, read_matrix, with_constant
from ._data.convert import factorise
from ._data.inputs import gather_inputs
from ._data.outcomes import class_totals
from ._data.sample import Sample
from ._data.sparse import check_sparse, is_sparse_matrix
from ._estimation.basis import Basis, scaled_basis
from ._inference.covariance.sandwich import estimate_covariance
from ._inference.covariance.settings import NONROBUST
from ._models.binary.model import BinarySettings, Logit
from ._models.binary.results import BinaryResults
from ._models.choice.multinomial import MNLogit, MultinomialResults, MultinomialSettings
from ._models.discriminant.model import DiscriminantAnalysis, DiscriminantSettings
from ._models.discriminant.problem import class_moments
from ._models.discriminant.results import DiscriminantResults
from ._optimize.low_rank import low_rank_update
from ._optimize.newton import TOL
from ._util.errors import CollinearityError, DataError, check_choice, check_count
from ._util.types import Array, Data

__all__ = ["LinearDiscriminantAnalysis", "LogisticRegression"]

_FORMATS: dict[str, Any] = {"dtype": [np.float64, np.float32], "accept_sparse": "csr"}
# An eigenvalue of the features' correlations that is below this is rounding error.
_LEAST_EIGENVALUE = 1e-13
_FEW_CLASSES = 20  # with more, scikit-learn compares their number with that of the rows


def _unchecked_sample(
    outcome: Columns,
    features: Columns,
    weights: Array | None,
    implied_constant: bool,
    has_intercept: bool = True,
) -> tuple[Sample, Basis]:
    """Return a sample whose columns may be collinear, or more than its rows, and its basis."""
    vectors: dict[str, Data] = {"endog": outcome, "freq_weights": weights}
    inputs = gather_inputs({"exog": features}, vectors, {"endog": "unordered"}, implied_constant)
    sample = read_sample(inputs)
    basis = scaled_basis(sample.statistics, [range(sample.width)])
    if implied_constant or has_intercept or not basis.center.any():
        return sample, basis
    # A feature that happens to be constant is penalised, so it cannot absorb the others' centres.
    unshifted = scaled_basis(sample.statistics, [range(j, j + 1) for j in range(sample.width)])
    return sample, unshifted._replace(constants=basis.constants)


def _checked_if_sparse(X: Data) -> Data:
    """Refuse a malformed sparse matrix, before scikit-learn converts it."""
    if is_sparse_matrix(X):
        check_sparse(X, "X")
    return X


def _is_same(given: Any, supported: Any) -> bool:
    return given is supported or (supported is not None and given == supported)


class _LinearClassifier(ClassifierMixin, BaseEstimator):
    coef_: Array
    intercept_: Array
    results_: Results | None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """Leave the training rows out of a pickle, as scikit-learn's own estimators do."""
        state = dict(super().__getstate__())
        if state.get("results_") is not None:
            state["results_"] = without_data(state["results_"])
        return state

    def _refuse(self, **supported: Any) -> None:
        for name, values in supported.items():
            if not any(_is_same(getattr(self, name), value) for value in values):
                raise ValueError(
                    f"{name}={getattr(self, name)!r} is not supported by fastlogit; {name} must be "
                    f"{' or '.join(map(repr, values))}"
                )

    def _read(self, X: Data, y: Data) -> tuple[Columns, Columns]:
        X, y = validate_data(self, _checked_if_sparse(X), y, **_FORMATS)
        codes, distinct = factorise(y, in_any_order=True)
        # Only the distinct labels are checked and sorted, which saves a tenth of a large fit.
        check_classification_targets(y if len(distinct) > _FEW_CLASSES else distinct)
        self.classes_, places = np.unique(distinct, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError(
                f"two or more classes are needed, but y holds only one class: {y[0]!r}"
            )
        names = getattr(self, "feature_names_in_", None)
        features = read_matrix(X, "X")._replace(names=None if names is None else list(names))
        return features, Columns([places.take(codes)], len(y), 1, levels=self.classes_.tolist())

    def _new_rows(self, X: Data) -> Data:
        check_is_fitted(self)
        return validate_data(self, _checked_if_sparse(X), reset=False, **_FORMATS)

    def decision_function(self, X: Data) -> Array:
        """Return each class's score, or for two classes the log-odds of the second.

        Parameters
        ----------
        X : array, frame or sparse matrix
        """
        scores = self._new_rows(X) @ self.coef_.T + self.intercept_
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_log_proba(self, X: Data) -> Array:
        """Return the logarithm of each class's probability.

        Parameters
        ----------
        X : array, frame or sparse matrix
        """
        scores = self.decision_function(X)
        if scores.ndim == 1:
            scores = np.column_stack([np.zeros_like(scores), scores])
        return special.log_softmax(scores, axis=1)

    def predict_proba(self, X: Data) -> Array:
        """Return each class's probability.

        Parameters
        ----------
        X : array, frame or sparse matrix
        """
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Data) -> Array:
        """Return the most probable class.

        Parameters
        ----------
        X : array, frame or sparse matrix
        """
        scores = self.decision_function(X)
        codes = (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)
        return self.classes_[codes]


class LogisticRegression(_LinearClassifier):
    """Binary or multinomial logistic regression, with scikit-learn's L2 penalty and arguments.

    It minimises C times the weighted log-loss plus half the squared slopes.

    Parameters
    ----------
    penalty : {"l2", None}
    C : float
        The inverse of the penalty's strength; ``np.inf`` is plain maximum likelihood.
    fit_intercept : bool
    class_weight : mapping or "balanced", optional
    max_iter : int
    l1_ratio, dual, intercept_scaling
        Only the defaults are supported.
    tol, solver, warm_start, random_state, verbose, n_jobs
        These cannot change the optimum, which Newton's method always finds to rounding.
        The solver "liblinear", which penalises the intercept, is refused.

    Attributes
    ----------
    coef_, intercept_, classes_, n_iter_
        As in scikit-learn.
    results_
        The `Logit` or `MNLogit` results, in which weights count as frequencies.
    """

    n_iter_: Array
    results_: BinaryResults | MultinomialResults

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
        self.penalty = penalty
        self.C = C
        self.l1_ratio = l1_ratio
        self.dual = dual
        self.tol = tol
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.random_state = random_state
        self.solver = solver
        self.max_iter = max_iter
        self.verbose = verbose
        self.warm_start = warm_start
        self.n_jobs = n_jobs

    def _weights(self, codes: Array, sample_weight: Data) -> Array | None:
        weights = None
        if sample_weight is not None:
            weights = _check_sample_weight(sample_weight, codes, dtype=float)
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
        """Fit the model, and return it.

        Parameters
        ----------
        X : array, frame or sparse matrix
        y : array or series
        sample_weight : array, optional
        """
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
        count = len(self.classes_)
        maxiter = check_count("max_iter", self.max_iter, 0)
        weights = self._weights(outcome.arrays[0], sample_weight)
        exog = with_constant(features) if self.fit_intercept else features
        if self.penalty is None or np.inf == self.C:
            kind = Logit if count == 2 else MNLogit
            model = kind(outcome, exog, freq_weights=weights, collinear="drop")
            self.results_ = model.fit(maxiter=maxiter)
        else:
            self.results_ = self._penalised(
                *_unchecked_sample(outcome, exog, weights, False, self.fit_intercept), maxiter
            )

        fitted = fitted_of(self.results_)
        params = np.zeros((count, exog.width))
        params[1:, fitted.spec.sample.designs["exog"].kept] = fitted.params.reshape(count - 1, -1)
        params = params[1:] if count == 2 else params - params.mean(axis=0)
        self.coef_ = params[:, 1:] if self.fit_intercept else params
        self.intercept_ = params[:, 0] if self.fit_intercept else np.zeros(len(params))
        self.n_iter_ = np.array([max(fitted.fit.iterations, 1)], np.int32)
        return self

    def _penalised(
        self, sample: Sample, basis: Basis, maxiter: int
    ) -> BinaryResults | MultinomialResults:
        count = len(self.classes_)
        totals = class_totals(sample, "endog")
        squares = basis.scale**2 / self.C  # a slope is its column's scale times its theta
        if self.fit_intercept:
            squares[0] = 0
        if count == 2:
            spec = BinarySettings("logit").specify(sample, basis)
            none = np.zeros((len(squares), 0))
            penalty = low_rank_update(squares, none, none)
        else:
            spec = MultinomialSettings(0, totals).specify(sample, basis)
            # Each class has slopes of its own, which the penalty centres on their mean.
            penalty = np.kron(np.eye(count - 1) - 1 / count, np.diag(squares))
        estimator = Ridge(penalty=penalty, information="observed", information_given=True)
        fit = estimator.estimate(spec, None, maxiter, TOL).with_notes(
            f"The slopes are penalised (C = {self.C:g}), so the errors are those of a Bayesian "
            "posterior, and p-values are not the usual ones."
        )
        covariance = estimate_covariance(estimator.problem(spec, fit), fit, NONROBUST)
        if count == 2:
            return BinaryResults(model_from(Logit, spec), estimator, fit, covariance)
        return MultinomialResults(model_from(MNLogit, spec), estimator, fit, covariance)


class LinearDiscriminantAnalysis(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, _LinearClassifier
):
    """Linear discriminant analysis with scikit-learn's arguments, but without shrinkage.

    Parameters
    ----------
    solver : {"svd", "lsqr", "eigen"}
        Only "svd" takes `priors`.
    priors : array, optional
        The classes' probabilities; by default their shares.
    n_components : int, optional
        The number of coordinates that `transform` gives.
    store_covariance : bool
        The covariance is stored in any case.
    tol : float
        A direction of the standardised features with a smaller standard deviation is left out.
    shrinkage, covariance_estimator
        Only the defaults are supported.

    Attributes
    ----------
    coef_, intercept_, classes_, priors_, means_, covariance_, scalings_, xbar_
        As in scikit-learn, with `explained_variance_ratio_`.
    results_
        The `DiscriminantAnalysis` results, or None if the pooled covariance is singular even
        without collinear columns.
    """

    results_: DiscriminantResults | None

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
        self.solver = solver
        self.shrinkage = shrinkage
        self.priors = priors
        self.n_components = n_components
        self.store_covariance = store_covariance
        self.tol = tol
        self.covariance_estimator = covariance_estimator

    def fit(self, X: Data, y: Data) -> Self:
        """Fit the model, and return it.

        Parameters
        ----------
        X : array, frame or sparse matrix
        y : array or series
        """
        self._refuse(
            solver=("svd", "lsqr", "eigen"), shrinkage=(None, 0), covariance_estimator=(None,)
        )
        if self.solver != "svd":  # those solvers weight the classes' covariances by the priors
            self._refuse(priors=(None,))
        features, outcome = self._read(X, y)
        sample, basis = _unchecked_sample(outcome, features, None, implied_constant=True)
        count = len(self.classes_)
        if features.rows <= count:
            raise ValueError("there must be more samples than classes")
        counts, means, covariance = class_moments(DiscriminantSettings().specify(sample, basis))
        scale = basis.scale[1:]
        self.means_ = basis.center[1:] + means / scale
        self.covariance_ = covariance / np.outer(scale, scale)
        priors = np.array(counts if self.priors is None else self.priors, dtype=float)
        if priors.shape != (count,) or not (priors > 0).all():
            raise ValueError(f"priors must be {count} positive numbers")
        self.priors_ = priors / priors.sum()
        self.xbar_ = self.priors_ @ self.means_
        whitening = self._whitening()
        self._set_coefficients(whitening)
        self._set_components(whitening)
        try:
            checked = DiscriminantAnalysis(outcome, features, collinear="drop")
            self.results_ = checked.fit(None if self.priors is None else self.priors_)
        except (CollinearityError, DataError):
            self.results_ = None
        return self

    @property
    def _origin(self) -> Array:
        """The point from which scores are measured; scikit-learn's solvers differ in it."""
        return self.xbar_ if self.solver == "svd" else np.zeros_like(self.xbar_)

    def _whitening(self) -> Array:
        """Return W with W' covariance W = I, without the directions that do not vary."""
        variances = self.covariance_.diagonal()
        spread = np.sqrt(np.where(variances > 0, variances, 1))
        values, vectors = np.linalg.eigh(self.covariance_ / np.outer(spread, spread))
        kept = values > max(self.tol**2, _LEAST_EIGENVALUE)
        return vectors[:, kept] / np.sqrt(values[kept]) / spread[:, None]

    def _set_coefficients(self, whitening: Array) -> None:
        centres = (self.means_ - self._origin) @ whitening
        self.coef_ = centres @ whitening.T
        self.intercept_ = (
            np.log(self.priors_) - (centres**2).sum(axis=1) / 2 - self.coef_ @ self._origin
        )
        if len(self.classes_) == 2:
            self.coef_ = np.diff(self.coef_, axis=0)
            self.intercept_ = np.diff(self.intercept_)

    def _set_components(self, whitening: Array) -> None:
        between = (self.means_ - self.xbar_) @ whitening * np.sqrt(self.priors_)[:, None]
        _, strengths, axes = np.linalg.svd(between, full_matrices=False)
        most = min(len(self.classes_) - 1, self.n_features_in_)
        if self.n_components is not None and check_count("n_components", self.n_components) > most:
            raise ValueError("n_components cannot be larger than min(n_features, n_classes - 1)")
        self.scalings_ = (whitening @ axes.T)[:, :most]
        self._n_features_out = min(self.n_components or most, self.scalings_.shape[1])
        shares = strengths**2 / ((strengths**2).sum() or 1)
        self.explained_variance_ratio_ = shares[: self._n_features_out]

    def transform(self, X: Data) -> Array:
        """Return the coordinates that best separate the classes; their signs are arbitrary.

        Parameters
        ----------
        X : array, frame or sparse matrix
        """
        X = self._new_rows(X)
        scalings = self.scalings_[:, : self._n_features_out]
        if is_sparse_matrix(X):
            return X @ scalings - self._origin @ scalings
        return (X - self._origin) @ scalings
