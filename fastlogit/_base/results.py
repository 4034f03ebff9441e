"""What the results of every model offer."""

from collections.abc import Callable, Sequence
from functools import cached_property, wraps
from typing import Any, Self

import numpy as np

from fastlogit._data.columns import label
from fastlogit._data.groups import read_groups
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import MemorySource
from fastlogit._estimation.problem import TESTS, Fit
from fastlogit._inference import plots
from fastlogit._inference.bootstrap import Bootstrap
from fastlogit._inference.covariance.settings import (
    Covariance,
    CovarianceSettings,
    estimate_covariance,
    read_covariance,
)
from fastlogit._inference.estimates import Estimates, standard_errors
from fastlogit._inference.testing.intervals import invert_test
from fastlogit._saving import files
from fastlogit._util.errors import check_choice, listing
from fastlogit._util.replications import read_jobs
from fastlogit._util.summary import Summary, TextTable, header_table
from fastlogit._util.types import Array, Data, Labelled

from .persistence import Saved
from .testing import TestingMethods


class _Stored(property):
    """A figure that takes a pass over the data, and is kept when they are removed."""


def stored(method: Callable[[Any], Any]) -> Any:
    """Make a `_Stored` property of a method that returns plain values."""

    @wraps(method)
    def read(results: "Results") -> Any:
        if method.__name__ not in results._stored:
            results._stored[method.__name__] = method(results)
        return results._stored[method.__name__]

    return _Stored(read)


class Results(TestingMethods, Saved):
    """A fitted model.

    Figures are pandas objects if the data were labelled, and arrays otherwise.

    Attributes
    ----------
    model
        The model that was fitted.
    use_t : bool
        Whether p-values and intervals use Student's t, and not the normal law.
    """

    def __init__(self, model: Any, fit: Fit, covariance: Covariance, use_t: bool = False) -> None:
        self.model, self.use_t = model, use_t
        self._fit, self._covariance = fit, covariance
        self._stored: dict[str, Any] = {}

    @property
    def _sample(self) -> Sample:
        return self.model._sample

    @cached_property
    def _values(self) -> Array:
        return self.model._coordinates.public(self._fit.theta)

    @property
    def _cov(self) -> Array:
        jacobian = self.model._coordinates.jacobian(self._fit.theta)
        cov = jacobian @ self._covariance.matrix @ jacobian.T
        if self._fit.unidentified:
            cov[self._fit.unidentified] = cov[:, self._fit.unidentified] = np.nan
        return cov

    @property
    def _df(self) -> float | None:
        """Student's degrees of freedom, or None for the normal law."""
        return self._student_df if self.use_t else None

    @cached_property
    def _estimates(self) -> Estimates:  # type: ignore[override]
        return Estimates(self._values, standard_errors(self._cov), self._df)

    def _by_parameter(self, values: Array) -> Labelled:
        """Label a value, or a row of values, for each parameter, in statsmodels' layout."""
        values, equations, labelled = values.copy(), self.model._equations, self._sample.labelled
        if equations is not None and values.ndim == 1:
            matrix = values.reshape(len(equations), -1).T
            return label(matrix, self.model.exog_names, equations) if labelled else matrix
        if labelled:
            return label(values, self.model._index())
        return values if equations is None else values.reshape(len(equations), -1, values.shape[1])

    def _by_pair(self, matrix: Array) -> Labelled:
        if not self._sample.labelled:
            return matrix
        return label(matrix, self.model._index(), self.model._index())

    @property
    def _claims_efficiency(self) -> bool:
        return self._kind in ("nonrobust", self._tester.problem.efficient_for)

    @property
    def params(self) -> Labelled:
        """The estimates."""
        return self._by_parameter(self._values)

    @property
    def bse(self) -> Labelled:
        """The standard errors."""
        return self._by_parameter(self._estimates.errors)

    @property
    def tvalues(self) -> Labelled:
        """Each estimate over its standard error."""
        return self._by_parameter(self._estimates.ratios)

    @property
    def pvalues(self) -> Labelled:
        """Two-sided p-values for each parameter being zero."""
        return self._by_parameter(self._estimates.pvalues)

    def _positions(self, wanted: Sequence[Any] | None) -> list[int]:
        names = self.model._names
        wanted = [wanted] if isinstance(wanted, str | int) else wanted
        if unknown := [w for w in wanted or () if w not in names and w not in range(len(names))]:
            raise ValueError(f"there is no parameter {listing(unknown)} among {listing(names)}")
        if wanted is None:
            return list(range(len(names)))
        return [w if w in range(len(names)) else names.index(w) for w in wanted]

    def conf_int(
        self, alpha: float = 0.05, cols: Sequence[Any] | None = None, *, method: str = "wald"
    ) -> Labelled:
        """Return intervals at level 1 - alpha, as lower and upper columns.

        Parameters
        ----------
        alpha : float
        cols : names or positions, optional
            Only these parameters.
        method : str
            "wald"; "profile", which inverts the LR test; or another method of `test` to invert.
            A limit is infinite if the test never rejects on that side.
        """
        check_choice("method", method, (*TESTS, "profile"))
        wanted, names = (
            self._positions(None if cols is None else np.ravel(cols).tolist()),
            self.model._names,
        )
        limits = self._estimates.interval(alpha)[wanted]
        if method != "wald":
            tester, method = self._tester, method.replace("profile", "lr")
            if method == "lr" and tester.default_method != "lr":
                raise ValueError(
                    "profile intervals need a likelihood and a nonrobust covariance; use "
                    f"method={tester.default_method!r}"
                )
            unit = 1 / np.abs(np.linalg.pinv(self.model._coordinates.matrix)).max(axis=0)
            steps = np.where(self._estimates.errors > 0, self._estimates.errors, unit)
            limits = np.array(
                [invert_test(tester, method, j, names[j], steps[j], alpha) for j in wanted]
            )
        if cols is None:
            return self._by_parameter(limits)
        return label(limits, [names[j] for j in wanted]) if self._sample.labelled else limits

    def cov_params(self) -> Labelled:
        """Return the covariance matrix of the estimates."""
        cov = self._cov
        return self._by_pair((cov + cov.T) / 2)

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
        n_jobs, progress
            As in `simulate`.
        """
        if not self.converged:
            raise ValueError("the fit did not converge, so there is no estimate to bootstrap")
        if groups is None and self._kind == "HAC":
            raise ValueError(
                "drawing rows would ignore their autocorrelation; pass blocks as groups"
            )
        ids = (
            self._covariance.recipe.groups if groups is None else read_groups(self._sample, groups)
        )
        # Small fits spend their time in Python, where threads only get in each other's way.
        is_small = self._sample.rows * len(self._values) < 20_000
        n_jobs = 1 if n_jobs is None and is_small else n_jobs
        return Bootstrap(
            self, replications, seed, ids, threads=read_jobs(n_jobs), progress=progress
        )

    @property
    def cov_type(self) -> str:
        """The kind of covariance in use."""
        return self._covariance.recipe.alias or self._kind

    @property
    def _kind(self) -> str:
        return self._covariance.recipe.kind

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """The covariance's settings, with any bandwidth that was chosen and `n_groups`."""
        return dict(self._covariance.recipe.options)

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **settings: Any
    ) -> Self:
        """Return the same fit with another covariance.

        Parameters
        ----------
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC"}
        use_t : bool, optional
            Use Student's t; by default as before.
        groups : one or two columns of ids, or with a formula their names
            For "cluster".
        maxlags : int
            For "HAC": the last lag with a weight. Or give `bandwidth`.
        kernel, bandwidth, prewhiten
            For "HAC", as in `fastlogit.HAC`.
        use_correction : bool or "groups"
            For "cluster", multiply by G / (G - 1) and (n - 1) / (n - k) (the default), by
            neither, or by the first alone. For "HAC", by n / (n - k); off by default.
        df_correction : bool
            For "cluster": t and F tests have G - 1 degrees of freedom (the default).
        """
        recipe = self._read_recipe(cov_type, settings)
        fit = self.model._fit_for(self._fit, recipe.kind)
        problem = self.model._problem(fit.options)
        problem.check_recipe(recipe.kind)
        covariance = estimate_covariance(problem, fit, recipe)
        return type(self)(self.model, fit, covariance, self.use_t if use_t is None else use_t)

    def _read_recipe(self, cov_type: str, settings: dict[str, Any]) -> CovarianceSettings:
        return read_covariance(self._sample, cov_type, settings, "HC1")

    @property
    def nobs(self) -> float:
        """The number of observations, counting frequency weights."""
        return self._sample.nobs

    @property
    def df_resid(self) -> float:
        """The number of observations less that of coefficients."""
        return self.model.df_resid

    @property
    def df_model(self) -> float:
        """The number of coefficients other than constants."""
        return self.model.df_model

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached a finite optimum."""
        return self._fit.status == "converged"

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """The optimiser's report: converged, status, iterations and the Newton decrement."""
        fit = self._fit
        return {
            "converged": self.converged,
            "status": fit.status,
            "iterations": fit.iterations,
            "decrement": fit.decrement,
        }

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
        names = self.model._names if xname is None else list(xname)
        if len(names) != len(self._values):
            raise ValueError(f"xname must hold {len(self._values)} names, not {len(names)}")
        facts = [("Dep. variable", str(yname or self.model.endog_names)), *self.model._facts()]
        facts.append(("No. observations", self.nobs))
        if self._sample.dropped:
            facts.append(("Dropped (missing)", self._sample.dropped))
        facts += [("Covariance", self.cov_type), *self._facts()]
        tables = [
            header_table(facts),
            self._estimates.table(names, alpha),
            *self._more_tables(alpha),
        ]
        return Summary(title or self.model._title(self._fit.options), tables, self._notes())

    def _notes(self) -> list[str]:
        return self._fit.notes + self.model._notes() + self._covariance.notes

    def _store_figures(self) -> None:
        for name in dir(type(self)):
            if isinstance(getattr(type(self), name), _Stored):
                getattr(self, name)

    def _without_data(self) -> Self:
        self._store_figures()
        return files.without_rows(self)

    def remove_data(self) -> None:
        """Let go of everything that grows with the rows.

        Summaries, Wald tests and predictions for new data still work. The model that was
        fitted keeps its data.
        """
        self.__dict__ = vars(self._without_data())

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the fit to a path or an open binary file, for `fastlogit.load`.

        With `remove_data` the file leaves the rows out, as it always does for streamed and
        Dask data; these results keep them.
        """
        with_rows = isinstance(self._sample.row_source, MemorySource) and not remove_data
        if not with_rows:
            self._store_figures()
        files.save(self, fname, with_rows)

    load = staticmethod(files.load)

    def __reduce__(self) -> Any:
        is_streamed = not isinstance(self._sample.row_source, MemorySource | None)
        return Saved.__reduce__(self._without_data() if is_streamed else self)

    def plot_coefficients(
        self, names: Sequence[Any] | None = None, alpha: float = 0.05, ax: Any = None
    ) -> Any:
        """Draw some estimates, by default all, with their intervals; return the axes."""
        wanted, limits = self._positions(names), self._estimates.interval(alpha)
        labels = [self.model._names[j] for j in wanted]
        return plots.coefficients(labels, self._values[wanted], limits[wanted], alpha, ax)

    def _facts(self) -> list[tuple[str, Any]]:
        return [("Converged", self.converged)]

    def _more_tables(self, alpha: float) -> list[TextTable]:
        return []

    def __repr__(self) -> str:
        title = self.model._title(self._fit.options)
        return f"<{title}: {len(self._values)} parameters, {self.nobs} observations>"
