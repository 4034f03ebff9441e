"""What the results of every model offer."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, NamedTuple, Protocol, Self, cast

import numpy as np

from fastlogit._data.columns import label
from fastlogit._data.groups import read_groups
from fastlogit._data.sources.base import MemorySource
from fastlogit._estimation.coordinates import EXPONENTIAL
from fastlogit._estimation.moments import read_weight
from fastlogit._estimation.problem import TESTS, WEAK_TESTS, Fit, Problem
from fastlogit._inference import plots
from fastlogit._inference.covariance.choice import read_covariance
from fastlogit._inference.covariance.sandwich import Covariance, estimate_covariance
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._inference.distributions import Degrees
from fastlogit._inference.estimates import Coefficients, Estimates, WorkingEstimate, keyed, roots_of
from fastlogit._inference.few_clusters.jackknife import diagnostics
from fastlogit._inference.few_clusters.wild import (
    Draws,
    WildBootstrap,
    WildBootstrapResult,
    wild_test,
)
from fastlogit._inference.testing.hypothesis import Hypothesis, read_hypothesis, restricted_theta
from fastlogit._inference.testing.intervals import confidence_set, enclosing
from fastlogit._inference.testing.restrictions import Tester
from fastlogit._inference.testing.result import ContrastResult, TestResult, chi2_or_f_test
from fastlogit._inference.testing.sets import ConfidenceSet, Curve
from fastlogit._inference.testing.t_tests import t_tests
from fastlogit._optimize.low_rank import transformed_covariance, transformed_variances
from fastlogit._saving import files
from fastlogit._saving.records import register
from fastlogit._util.errors import RowsGoneError, check_choice, listing
from fastlogit._util.replications import read_seed
from fastlogit._util.summary import Summary
from fastlogit._util.tables import Line, TextTable, header_table
from fastlogit._util.types import Array, Data, Labelled

from .bootstrap import Bootstrap
from .fixed_effects import absorbed_lines, dropped_by_reason, dropped_lines
from .model import Model
from .specification import Estimator, Specification

_INVERTED = (*TESTS, *WEAK_TESTS, "profile")


class Fitted(NamedTuple):
    """The records behind a fit's results."""

    spec: Specification
    estimator: Estimator[Any, Any]
    fit: Fit[Any]
    covariance: Covariance

    @property
    def params(self) -> Array:
        """The public parameters, as a flat array."""
        return self.spec.coordinates.public(self.fit.theta)

    def problem(self) -> Problem:
        """Return the problem that the fit solves."""
        return self.estimator.problem(self.spec, self.fit)


class Report(NamedTuple):
    """What a kind of fit adds to its summary."""

    model_lines: Sequence[Line] = ()  # after the outcome's name
    fit_lines: Sequence[Line] = ()  # after the kind of covariance
    tables: Sequence[TextTable] = ()  # after the coefficients
    model_notes: Sequence[str] = ()  # before the covariance's notes
    closing_notes: Sequence[str] = ()


def overall_lines(kind: str, test: TestResult) -> list[Line]:
    """Return a summary's lines for a test of all the slopes."""
    if not test.valid:
        return [("Test of all slopes", "undefined")]
    name = test.dist_name if test.distribution == "F" else f"{kind} {test.dist_name}"
    return [(f"Slopes, {name}", test.statistic), ("Slopes' p-value", f"{test.pvalue:.4g}")]


class _Stored(property):
    """A figure that takes a pass over the data, and is kept when they are removed."""


class _Figure(Protocol):
    """What a type checker sees of that property."""

    def __get__(self, results: object, owner: type | None = None) -> float: ...


def stored(key: str) -> Callable[[Callable[[Any], float]], _Figure]:
    """Return a decorator that makes a `_Stored` property, saved under a fixed key."""

    def decorate(method: Callable[[Any], float]) -> _Figure:
        @wraps(method)
        def read(results: "Results") -> float:
            if key not in results._figures:
                results._figures[key] = method(results)
            return results._figures[key]

        return cast(_Figure, _Stored(read))

    return decorate


class Results:
    """A fitted model: the base class of what every ``fit`` returns.

    Figures are pandas objects if the data were labelled, and arrays otherwise.

    Attributes
    ----------
    model
        The model that was fitted.
    use_t : bool
        Whether p-values and intervals use Student's t, and not the normal distribution.
    """

    def __init__(
        self,
        model: Model,
        estimator: Estimator[Any, Any],
        fit: Fit[Any],
        covariance: Covariance,
        use_t: bool | None = False,  # None leaves it to the covariance
    ) -> None:
        self.model = model
        self.use_t = covariance.settings.adjustment is not None if use_t is None else bool(use_t)
        # With absorbed effects, this one predicts, and the model's own is the one that is fitted.
        self._spec = model._spec.with_effects(fit.effects)
        self._settings = model._spec.settings
        self._estimator = estimator
        self._fit = fit
        self._covariance = covariance
        self._params = model._spec.coordinates.public(fit.theta)
        self._figures: dict[str, float] = {}

    # Estimates

    @cached_property
    def _errors(self) -> Array:
        jacobian = self._spec.coordinates.jacobian(self._fit.theta)
        errors = roots_of(transformed_variances(jacobian, self._covariance.matrix))
        if unidentified := list(self._fit.unidentified):
            errors[unidentified] = np.nan
        return errors

    @property
    def _student_df(self) -> float:
        """The degrees of freedom of t and F tests."""
        settings = self._covariance.settings
        if settings.clusters is not None and settings.df_correction:
            return settings.clusters - 1
        return self.df_resid

    def _estimate_with(self, use_t: bool) -> WorkingEstimate:
        df = self._student_df if use_t else None
        return WorkingEstimate(
            self._fit.theta, self._covariance.matrix, df, self._covariance.degrees
        )

    @property
    def _working_estimate(self) -> WorkingEstimate:
        return self._estimate_with(self.use_t)

    @cached_property
    def _own_dfs(self) -> Degrees:
        """Each parameter's degrees of freedom, which only under CR2 differ."""
        if self._covariance.degrees is None:
            return self._student_df
        return self._estimate_with(True).df_of(self._spec.coordinates.jacobian(self._fit.theta))

    @property
    def _estimates(self) -> Estimates:
        return Estimates(self._params, self._errors, self._own_dfs if self.use_t else None)

    @property
    def _error_variance(self) -> float | None:
        """The variance of a linear model's errors, if its covariance is a multiple of that."""
        return None

    @property
    def params(self) -> Labelled:
        """The estimates."""
        return self._spec.labels.by_parameter(self._params)

    @property
    def bse(self) -> Labelled:
        """The standard errors."""
        return self._spec.labels.by_parameter(self._errors)

    @property
    def tvalues(self) -> Labelled:
        """Each estimate over its standard error."""
        return self._spec.labels.by_parameter(self._estimates.ratios)

    @property
    def pvalues(self) -> Labelled:
        """Two-sided p-values for each parameter being zero."""
        return self._spec.labels.by_parameter(self._estimates.pvalues)

    @property
    def df_inference(self) -> Labelled:
        """The degrees of freedom behind each p-value and interval; infinite for the normal."""
        df = self._estimates.df
        return self._spec.labels.by_parameter(
            np.full(len(self._params), np.inf if df is None else df)
        )

    def cov_params(self) -> Labelled:
        """Return the covariance matrix of the estimates."""
        jacobian = self._spec.coordinates.jacobian(self._fit.theta)
        cov = transformed_covariance(jacobian, self._covariance.matrix)
        cov = (cov + cov.T) / 2
        if unidentified := list(self._fit.unidentified):
            cov[unidentified] = cov[:, unidentified] = np.nan
        return self._spec.labels.by_pair(cov)

    def conf_int(
        self, alpha: float = 0.05, cols: Sequence[Any] | None = None, *, method: str = "wald"
    ) -> Labelled:
        """Return confidence intervals, as lower and upper columns.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - alpha.
        cols : names or positions, optional
            Only these parameters.
        method : str
            "wald"; "profile", which inverts the LR test; or another method of `test` to invert.
            If the test never rejects on one side, that limit is the end of the parameter's range.
            If it accepts separate intervals, the limits enclose them all, and a warning lists them.
        """
        check_choice("method", method, _INVERTED)
        labels = self._spec.labels
        cols = self._invertible(method) if cols is None else cols
        wanted = labels.positions(None if cols is None else np.ravel(cols).tolist())
        if method == "wald":
            limits = self._estimates.interval(alpha)[wanted]
        else:
            sets = [self._confidence_set(j, method, alpha) for j in wanted]
            limits = np.array(list(map(enclosing, sets, (labels.names[j] for j in wanted))))
        if cols is None:
            return labels.by_parameter(limits)
        return labels.framed(limits, [labels.names[j] for j in wanted])

    def _invertible(self, method: str) -> list[Any] | None:
        """Return the only parameters for which a test gives intervals; None if it does for all."""
        return None

    def _confidence_set(self, j: int, method: str, alpha: float) -> ConfidenceSet:
        name = self._spec.labels.names[j]
        if method != "wald":
            return confidence_set(self._tester, method, j, name, self._errors[j], alpha)
        estimates = self._estimates
        curve = Curve(
            lambda value: estimates._replace(null=value).pvalues[j],
            self._params[j],
            self._errors[j],
            name,
        )
        return ConfidenceSet([estimates.interval(alpha)[j]], curve, alpha)

    def confidence_set(
        self, name: Any, method: str | None = None, alpha: float = 0.05
    ) -> ConfidenceSet:
        """Return the values of one parameter that a test does not reject, as (low, high) pairs.

        There may be several or none, and a limit may be infinite. ``plot()`` draws the p-values.

        Parameters
        ----------
        name : name or position
        method : str, optional
            A method of `test`, which has the same default; or "profile" for "lr".
        alpha : float
            The set has level 1 - alpha.
        """
        method = self._tester.default_method if method is None else method
        check_choice("method", method, _INVERTED)
        (position,) = self._spec.labels.positions([name])
        return self._confidence_set(position, method, alpha)

    @property
    def nobs(self) -> float:
        """The number of observations, counting frequency weights."""
        return self._spec.sample.nobs

    @property
    def dropped(self) -> Labelled:
        """A frame of the rows and the groups that were left out, by the reason."""
        reasons = dropped_by_reason(self._spec.sample)
        return label(np.array(list(reasons.values())), list(reasons), ["rows", "groups"])

    @property
    def df_resid(self) -> float:
        """The number of observations less that of coefficients."""
        return self.model.df_resid

    @property
    def df_model(self) -> float:
        """The number of coefficients. Likelihood models leave out each equation's constant."""
        return self.model.df_model

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached a finite optimum."""
        return self._fit.converged

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """The optimiser's report: converged, status, iterations, Newton decrement, optima met."""
        return {
            "converged": self.converged,
            "status": self._fit.status,
            "iterations": self._fit.iterations,
            "decrement": self._fit.decrement,
            "optima": len(self._fit.rivals) + self.converged,
        }

    # Covariances

    @property
    def cov_type(self) -> str:
        """The kind of covariance in use."""
        return self._covariance.settings.name

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """The covariance's settings, with any bandwidth that was chosen and `n_groups`."""
        return self._covariance.settings.keywords()

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **settings: Any
    ) -> Self:
        """Return the same fit with another covariance.

        Parameters
        ----------
        cov_type : {"nonrobust", "HC0" to "HC3", "cluster", "CR2", "CR3", "HAC", "pairs"}
            Results with linearmodels' members also take its names and settings.
        use_t : bool, optional
            Use Student's t; by default as before, and always for "CR2" and "CR3".
        **settings
            Those below.
        groups : one or two columns of ids, or with a formula their names
            For "cluster"; and one column for "CR2" and "CR3", its forms for few clusters.
        maxlags : int
            For "HAC": the last lag with a weight. Or give `bandwidth`.
        kernel, bandwidth, prewhiten
            For "HAC", as in `fastlogit.HAC`.
        weights : array or SciPy sparse matrix, (n, n)
            For "pairs": the weight of each product of two rows' scores. The identity gives HC0.
        use_correction : bool or "groups"
            For "cluster", multiply by G / (G - 1) and (n - 1) / (n - k) (the default), by
            neither, or by the first alone. For "HAC" and "pairs", by n / (n - k); off by default.
        df_correction : bool
            For "cluster": t and F tests have G - 1 degrees of freedom (the default).
        """
        chosen = self._read_covariance(cov_type, settings)
        estimator, fit = self._fit_under(chosen.kind)
        estimator.check_covariance(chosen.kind)
        covariance = estimate_covariance(estimator.problem(self.model._spec, fit), fit, chosen)
        use_t = (self.use_t or None) if use_t is None else use_t
        return type(self)(self.model, estimator, fit, covariance, use_t)

    def _read_covariance(self, cov_type: str, settings: Mapping[str, Any]) -> CovarianceSettings:
        return read_covariance(self._spec.sample, cov_type, settings, "HC1")

    def _fit_under(self, kind: str) -> tuple[Estimator[Any, Any], Fit[Any]]:
        """Return the fit as it would be had this kind of covariance been asked for at first."""
        return self._estimator, self._fit

    def bootstrap(
        self,
        replications: int = 999,
        seed: Any = None,
        *,
        groups: Data = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> Bootstrap:
        """Fit the model again to samples drawn with replacement.

        Parameters
        ----------
        replications : int
        seed : int, optional
            Gives the same numbers at any number of threads.
        groups : column of ids, optional
            Draw whole clusters. By default a clustered fit draws its own, and others draw rows.
        n_jobs : int, optional
            The most threads to use, or -1 for all. By default small fits use one.
        progress : bool
            Show a bar once the run has taken two seconds.
        """
        settings = self._covariance.settings
        if not self.converged:
            raise ValueError("the fit did not converge, so there is no estimate to bootstrap")
        if groups is not None:
            ids = read_groups(self._spec.sample, groups)
        elif settings.kind in ("HAC", "pairs"):
            raise ValueError(
                "drawing rows would ignore their autocorrelation; pass blocks as groups"
            )
        else:
            ids = [] if settings.groups is None else settings.groups.ids
        return Bootstrap(self, replications, seed, ids, n_jobs, progress)

    # Few clusters

    def _clustered(self, groups: Data) -> Covariance:
        """Return the plain clustered covariance: by some groups, or else by the fit's own."""
        settings = self._covariance.settings._replace(adjustment=None)
        if groups is not None:
            settings = self._read_covariance("cluster", {"groups": groups})
        settings = settings.fitted_to(self._problem, self._fit.theta)
        return self._covariance._replace(settings=settings, degrees=None)

    def wild_bootstrap(
        self,
        hypothesis: Any,
        replications: int = 9999,
        weights: str = "auto",
        seed: Any = None,
        *,
        groups: Data = None,
    ) -> WildBootstrapResult:
        """Test by the wild cluster bootstrap, with the null imposed. It holds with few clusters.

        For a likelihood the scores are resampled. The result has ``conf_int()``.

        Parameters
        ----------
        hypothesis : str, (R, r) or callable
            As for `test`.
        replications : int
            If there are no more patterns of weights than this, each is used once instead.
        weights : {"auto", "rademacher", "webb"}
            Signs, or Webb's six values; "auto" takes those for fewer than 12 clusters.
        seed : int, optional
        groups : column of ids, optional
            The clusters; by default those of the fit's covariance.
        """
        covariance = self._clustered(groups)
        clustering = covariance.settings.one_way(self._problem, "the wild bootstrap")
        draws = Draws.checked(weights, clustering.size, replications, read_seed(seed))
        bootstrap = WildBootstrap(Tester(self._problem, self._fit, covariance), clustering, draws)
        return wild_test(bootstrap, self._hypothesis(hypothesis))

    def cluster_diagnostics(self, groups: Data = None) -> Labelled:
        """Return a frame of each cluster's size and leverage, and of the estimates without it.

        The leverages add up to the number of parameters. The estimates are exact for least squares,
        and else one Newton step; they are NaN where the other clusters do not identify them.

        Parameters
        ----------
        groups : column of ids, optional
            The clusters; by default those of the fit's covariance.
        """
        if not self.converged:
            raise ValueError("the fit did not converge, so there is no estimate to compare with")
        clustering = self._clustered(groups).settings.one_way(self._problem, "cluster_diagnostics")
        return diagnostics(self._problem, self._fit.theta, clustering, self._spec.labels.names)

    # Tests

    @cached_property
    def _problem(self) -> Problem:
        return self._estimator.problem(self.model._spec, self._fit)

    @cached_property
    def _tester(self) -> Tester:
        return Tester(self._problem, self._fit, self._covariance)

    def _hypothesis(self, given: Any) -> Hypothesis:
        return read_hypothesis(given, self._spec.labels.names, self._params, self._errors)

    def test(
        self,
        hypothesis: Any,
        method: str | None = None,
        *,
        restricted: Data = None,
        weight: Data = None,
    ) -> TestResult:
        """Test linear or nonlinear restrictions on the parameters.

        Parameters
        ----------
        hypothesis : str, (R, r) or callable
            Equations such as ``"x1 = 0, x2 / x3 = 1"``; or ``R @ params = r``; or a function
            of the parameters, which it can index by position or name, that is zero under the null.
        method : {"wald", "lr", "score", "lm", "c_alpha", "distance"}, optional
            For weak instruments also "anderson_rubin", "kleibergen" and "clr"; the first is Stock
            and Wright's S for `GMM`.
            The default is a test that is valid under this covariance and, if the fit has one,
            invariant: "lr" for a plain likelihood and "score" for a robust one.
        restricted : array, optional
            For "c_alpha": any root-n consistent estimate that meets the hypothesis.
        weight : array, optional
            For "c_alpha": a weight matrix for the moments, in place of the efficient one.
        """
        null = self._hypothesis(hypothesis)
        is_c_alpha = restricted is not None or weight is not None
        if method is None:
            method = "c_alpha" if is_c_alpha else self._tester.default_method
        if is_c_alpha and method != "c_alpha":
            raise TypeError("only method='c_alpha' takes restricted and weight")
        if restricted is not None:
            restricted = restricted_theta(null, restricted, self._spec.coordinates, self._errors)
        if weight is not None:
            weight = self._problem.working_weight(read_weight(weight, self._fit.bread.shape[1]))
        result = self._tester.test(null, method, restricted, weight)
        if result.restricted is None:
            return result
        return replace(result, restricted=self._spec.labels.by_parameter(result.restricted))

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> ContrastResult:
        """Test each restriction by itself.

        Parameters
        ----------
        r_matrix : str, (R, r) or callable
            Equations such as ``"x1 = 0, x2 = x3"``; or ``R @ params = r``; or a function of the
            parameters that is zero under the null.
        use_t : bool, optional
            Use Student's t; by default as the fit does.
        """
        use_t = self.use_t if use_t is None else use_t
        null = self._hypothesis(r_matrix)
        return t_tests(null, self._spec.coordinates, self._fit, self._estimate_with(use_t))

    def wald_test(
        self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool | None = True
    ) -> TestResult:
        """Test restrictions jointly by Wald's statistic.

        Parameters
        ----------
        r_matrix : str, (R, r) or callable
            Equations such as ``"x1 = 0, x2 = x3"``; or ``R @ params = r``; or a function of the
            parameters that is zero under the null.
        use_f : bool, optional
            Divide by the number of restrictions, and refer that to F. The default is `use_t`.
            Under "CR2" and "CR3" the test is always an F test.
        scalar
            Accepted for statsmodels' sake; the statistic is always a float.
        """
        wald = self.test(r_matrix, "wald")
        if wald.distribution == "F" or not (self.use_t if use_f is None else use_f):
            return wald
        ratio = wald.statistic / wald.df
        return chi2_or_f_test(
            "F test", wald.null, ratio, wald.df, self._student_df, wald.reason, invariant=False
        )

    def f_test(self, r_matrix: Any) -> TestResult:
        """Test restrictions jointly by Wald's statistic, in its F form.

        Parameters
        ----------
        r_matrix : str, (R, r) or callable
            Equations such as ``"x1 = 0, x2 = x3"``; or ``R @ params = r``; or a function of the
            parameters that is zero under the null.
        """
        return self.wald_test(r_matrix, use_f=True)

    # Reports

    @property
    def _title(self) -> str:
        return f"{type(self.model).__name__} results"

    def _report(self, alpha: float) -> Report:
        return Report(fit_lines=[("Converged", self.converged)])

    def _coefficients(self) -> Coefficients:
        """Return the estimates as tables and plots show them."""
        is_positive = self._spec.coordinates.tail is EXPONENTIAL
        untested = [len(self._params) - 1] if is_positive else []
        return Coefficients(self._spec.labels.names, self._estimates, untested)

    def _overall_test(self) -> list[Line]:
        """Return a summary's lines for Wald's test that all slopes are zero."""
        spec = self._spec
        is_slope = [j >= 0 and not spec.sample.is_constant(j) for j in spec.parameter_columns]
        try:
            test = self.test(np.eye(len(is_slope))[is_slope], "wald")
        except ValueError:  # there are no slopes, or none that restrictions leave free
            return []
        return overall_lines("Wald", test)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Return a report that prints as text, shows in a notebook and converts to LaTeX.

        Parameters
        ----------
        yname, xname, title : optional
            Replace the outcome's name, the parameters' names and the title.
        alpha : float
            The intervals have level 1 - alpha.
        """
        sample = self._spec.sample
        names = self._spec.labels.names if xname is None else list(xname)
        if len(names) != len(self._params):
            raise ValueError(f"xname must hold {len(self._params)} names, not {len(names)}")
        try:
            report = self._report(alpha)
        except RowsGoneError:
            note = "The measures of fit are left out, as they need rows that are gone."
            report = Results._report(self, alpha)._replace(closing_notes=[note])

        lines = [("Dep. variable", str(yname or self.model.endog_names)), *report.model_lines]
        lines.append(("No. observations", self.nobs))
        lines += [*dropped_lines(sample), *absorbed_lines(sample)]
        lines += [*self._covariance.settings.lines(), *report.fit_lines]
        _, estimates, untested = self._coefficients()
        table = estimates.table(names, alpha, untested=untested)
        tables = [header_table(lines), table, *report.tables]

        notes = list(self._fit.notes)
        if collinear := sample.collinear_names():
            notes.append(f"Dropped as collinear: {listing(collinear)}.")
        notes += [*report.model_notes, *self._covariance.notes, *report.closing_notes]
        return Summary(title or self._title, tables, notes)

    def plot_coefficients(
        self, names: Sequence[Any] | None = None, alpha: float = 0.05, ax: Any = None
    ) -> Any:
        """Draw estimates with their intervals, and return the axes.

        Parameters
        ----------
        names : names or positions, optional
            The parameters to draw; by default all.
        alpha : float
            The intervals have level 1 - alpha.
        ax : matplotlib axes, optional
        """
        shown = self._coefficients()
        every = keyed(shown.names)
        wanted = [every[j] for j in self._spec.labels.positions(names)]
        return plots.plot_coefficients({"": shown}, wanted, alpha, ax)

    def __repr__(self) -> str:
        return f"<{self._title}: {len(self._params)} parameters, {self.nobs} observations>"

    # Saving

    def _store_figures(self) -> None:
        """Compute the figures that cannot be had once the rows are gone."""
        for name in dir(type(self)):
            if isinstance(getattr(type(self), name), _Stored):
                with suppress(RowsGoneError):  # what the fit has must still be saved
                    getattr(self, name)

    def remove_data(self) -> None:
        """Let go of everything that grows with the rows.

        Summaries, Wald tests and predictions for new data still work. The model that was
        fitted keeps its data.
        """
        self.__dict__ = vars(without_data(self))

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the fit, for `fastlogit.load`. If that fails, a file already there stays whole.

        Parameters
        ----------
        fname : path or binary file
        remove_data : bool
            Leave the rows out of the file, as is always done for streamed and Dask data. These
            results keep them.
        """
        with_rows = isinstance(self._spec.sample.row_source, MemorySource) and not remove_data
        if not with_rows:
            self._store_figures()
        files.save(self, fname, with_rows)

    load = staticmethod(files.load)

    def __reduce__(self) -> Any:
        is_streamed = not isinstance(self._spec.sample.row_source, MemorySource | None)
        return files.pickled(without_data(self) if is_streamed else self)


def fitted_of(results: Results) -> Fitted:
    """Return the records behind some results."""
    return Fitted(results.model._spec, results._estimator, results._fit, results._covariance)


def hypothesis_of(results: Results, given: Any) -> Hypothesis:
    """Read a hypothesis about a fit's parameters."""
    return results._hypothesis(given)


def without_data(results: Results) -> Results:
    """Return a copy of some results that holds nothing that grows with the rows."""
    results._store_figures()
    return files.without_rows(results)


def _write_results(results: Results) -> dict[str, Any]:
    return {
        "model": results.model,
        "estimator": results._estimator,
        "fit": results._fit,
        "covariance": results._covariance,
        "use_t": results.use_t,
        "figures": results._figures,
    }


def _read_results(model: Model, figures: dict[str, float], **fields: Any) -> Results:
    results = model._results_class(model, **fields)
    results._figures = figures
    return results


register("results", Results, _write_results, _read_results, subclasses=True)
