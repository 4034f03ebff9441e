"""Pseudo-maximum likelihood for a user's mean (Gourieroux, Monfort and Trognon, 1984)."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Unpack

from fastlogit._base.results import Results
from fastlogit._core import Table
from fastlogit._data.columns import check_alignment, label, read_matrix
from fastlogit._data.convert import is_pandas
from fastlogit._estimation.problem import Fit
from fastlogit._inference.covariance.choice import read_covariance
from fastlogit._optimize.newton import MAXITER, TOL
from fastlogit._util.errors import DataError, check_choice
from fastlogit._util.types import Array, Data, Labelled
from fastlogit.families._density import Density, density_of, read_family

from .functions import Function
from .model import UserKeywords, UserModel
from .pseudo_ml_estimator import MeanDetails, PseudoLikelihood, mean_settings, outcomes_of
from .rowwise import bind
from .search import read_search
from .specification import MeanSettings, UserSpecification


class PseudoMLResults(Results):
    """A fitted `PseudoML`."""

    model: "PseudoML"
    _spec: UserSpecification
    _estimator: PseudoLikelihood
    _fit: Fit[MeanDetails]

    @property
    def nuisance(self) -> Any:
        """What the variance was estimated to be: a dispersion, alpha, or a covariance matrix."""
        return self._fit.details.nuisance

    def predict(self, data: Data = None) -> Labelled:
        """Return the predicted means.

        Parameters
        ----------
        data : optional
            New data, of the kind that the mean takes; by default the rows that were fitted.
        """
        function = self._spec.supplied.function
        rows: slice | Array = slice(None)
        if data is None:
            rows = self._spec.rows.positions
        else:
            function = bind(function.function, data, function.names, function.role, self._params)
        values = function.rows(self._params).reshape(function.shape)[rows]
        return label(values, function.data.index[rows]) if is_pandas(function.data) else values

    @property
    def fittedvalues(self) -> Labelled:
        """The predicted means."""
        return self.predict()

    @property
    def resid(self) -> Labelled:
        """The outcome less its predicted mean."""
        predicted = self.predict()
        observed = outcomes_of(self._spec)[self._spec.rows.positions]
        return observed.reshape(predicted.shape) - predicted

    @property
    def _title(self) -> str:
        family = density_of(mean_settings(self._spec).family)
        return f"{family.name} {self._estimator.method.upper()}"


def _check_means(density: Density, outcomes: Array, means: Array, size: int) -> None:
    low = density.lower
    high = density.upper
    if means.shape != outcomes.shape:
        raise DataError(
            f"mean must give a value for each of endog's, {outcomes.shape}, not {means.shape}"
        )
    if density.is_gaussian:
        return
    if outcomes.shape[1] > 1:
        raise DataError("several outcomes need the Gaussian family")
    if ((outcomes < low) | (outcomes > high)).any():
        raise DataError(f"the {density.name} family needs endog in [{low:g}, {high:g}]")
    if density.excludes_zero and (outcomes == 0).any():
        raise DataError(f"the {density.name} family needs a positive endog")
    if ((means <= low) | (means >= high)).any():
        raise DataError(
            f"the {density.name} family needs a mean in ({low:g}, {high:g}). Try another start."
        )


class PseudoML(UserModel, tag="pseudo_ml"):
    """E[endog] = mean(params, row), estimated as if the outcome came from an exponential family.

    The estimate is consistent whatever the true distribution is.

    Parameters
    ----------
    endog : array, series or frame
        Several columns need the Gaussian family.
    mean : callable
        ``mean(params, data)`` in NumPy, which gives the mean of each observation; or a function
        of one row, marked `rowwise`.
    family : str or fastlogit.families.Family
        "gaussian", "poisson", "binomial", "gamma", "inverse_gaussian" or "negative_binomial".
        It has no link.
    data
        Passed to the function.
    start : array, mapping or series
        Starting values. Their labels name the parameters, which a NumPy function can then
        index by name; the default names are theta0, theta1 and so on.
    jacobian : callable, optional
        Each row's derivatives, with the parameter on the last axis. Without it they come from
        the complex step if the function allows that, else from central differences.
    freq_weights : array or a column's name, optional
        How many observations each row stands for.
    sample_weights : array or a column's name, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows for which the function is NaN at the start.
    """

    _role = "mean"
    _results_class = PseudoMLResults

    def __init__(
        self,
        endog: Data,
        mean: Function,
        data: Data,
        start: Data,
        family: Any = "gaussian",
        *,
        jacobian: Function | None = None,
        **common: Unpack[UserKeywords],
    ) -> None:
        density = density_of(read_family(family))
        if not density.has_default_link:
            raise ValueError("PseudoML takes no link: write it into the mean")
        columns = read_matrix(endog, "endog")
        if is_pandas(data):
            labels_only = data.iloc[:, :0] if data.ndim == 2 else data
            check_alignment({"endog": columns, "data": read_matrix(labels_only, "data")})
        is_unnamed_series = getattr(endog, "name", "") is None
        names = ["y"] if is_unnamed_series or not columns.names else columns.names
        settings = MeanSettings(density.family, ", ".join(map(str, names)), columns.width)
        outcomes = Table(columns.arrays, columns.rows).matrix()
        check = partial(_check_means, density, outcomes)
        self._spec = self._specify(mean, data, start, jacobian, common, check, outcomes, settings)

    def _arguments(self, function: Function, data: Data, start: Data) -> tuple[Any, ...]:
        return outcomes_of(self._spec), function, data, start, mean_settings(self._spec).family

    def fit(
        self,
        method: str = "pml",
        *,
        variance: Callable[[Array, Data], Array] | Data = None,
        bounds: Any = None,
        starts: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        disp: Any = False,
    ) -> PseudoMLResults:
        """Estimate the parameters.

        Parameters
        ----------
        method : {"pml", "qgpml"}
            "qgpml" estimates the variance from a first fit, and fits again. If that variance is
            right it is efficient and its quasi-LR test valid.
        variance : array or callable, optional
            For "qgpml": each row's variance, or a function of the first step's means and the
            data that gives it. By default it is the family's, with an estimated dispersion,
            alpha or covariance matrix.
        bounds : sequence or mapping of (lower, upper), optional
            None is no bound.
        starts : int or sequence of arrays, optional
            Further starts, or how many to try in all. The best optimum is kept. By default the
            search chooses further starts itself; 1 keeps to the model's own.
        maxiter : int
        tol : float
            The bound on the Newton decrement.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster", "CR3", "HAC", "pairs"}, optional
            The default is "HC0" for "pml", and "nonrobust" for "qgpml".
        cov_kwds : mapping, optional
            The covariance's settings, such as `groups` or `maxlags`.
            `Results.get_robustcov_results` lists them.
        disp
            Accepted for statsmodels' sake; nothing is printed.
        """
        check_choice("method", method, ("pml", "qgpml"))
        if variance is not None and method == "pml":
            raise TypeError("only method='qgpml' takes a variance")
        default = "HC0" if method == "pml" else "nonrobust"
        settings = read_covariance(self._spec.sample, cov_type, cov_kwds, default)
        search = read_search(self._spec, bounds, starts, maxiter, tol)
        estimator = PseudoLikelihood(search=search, method=method, variance=variance)
        model, fit = self._estimate(estimator)
        return model._results_of(PseudoMLResults, estimator, fit, settings)
