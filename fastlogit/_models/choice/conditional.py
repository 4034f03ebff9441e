"""Chamberlain's conditional logit, which with one event in each group is McFadden's."""

from collections.abc import Mapping
from typing import Any, ClassVar, Unpack

import numpy as np

from fastlogit._base.likelihood.model import OPTIMISERS
from fastlogit._base.model import CommonKeywords, Model, read_regression_sample
from fastlogit._base.results import Report, Results, overall_lines, stored
from fastlogit._data.absorbed import read_ids
from fastlogit._data.columns import check_alignment, label
from fastlogit._data.formula.coding import INTERCEPT
from fastlogit._data.formula.parse import FormulaData
from fastlogit._data.groups import chunk_ids
from fastlogit._data.new_rows import new_ids, read_new_rows
from fastlogit._estimation.problem import Fit
from fastlogit._inference.covariance.choice import read_covariance
from fastlogit._inference.covariance.sandwich import estimate_covariance, model_covariance
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._inference.testing.result import chi2_or_f_test
from fastlogit._optimize.newton import MAXITER, TOL, check_settings
from fastlogit._util.errors import DataError, check_choice, refuse_keywords
from fastlogit._util.tables import Line
from fastlogit._util.types import Array, Data, Labelled

from .conditional_problem import ConditionalEstimator, ConditionalSettings, ConditionalSpecification


def _check_clusters(spec: ConditionalSpecification, settings: CovarianceSettings) -> None:
    """Refuse clusters that split a group."""
    for ids in [] if settings.groups is None else settings.groups.ids:
        rows = spec.rows
        source = spec.sample.source.in_memory("clusters").including({"ids": ids})
        clusters = chunk_ids(source.chunk(), "ids")[0][rows.order]
        if (clusters != np.repeat(clusters[rows.starts[:-1]], np.diff(rows.starts))).any():
            raise DataError("each group must lie within one cluster, as it is one observation")


def _choice_probabilities(eta: Array, groups: Array) -> Array:
    """Return exp(eta) over its sum in each group. A row with a missing value is no alternative."""
    is_whole = ~np.isnan(eta + groups)
    codes = groups[is_whole].astype(np.intp)
    highest = np.full(codes.max(initial=0) + 1, -np.inf)
    np.maximum.at(highest, codes, eta[is_whole])
    odds = np.exp(eta[is_whole] - highest[codes])
    probabilities = np.full(len(eta), np.nan)
    probabilities[is_whole] = odds / np.bincount(codes, odds)[codes]
    return probabilities


class ConditionalResults(Results):
    """A fitted `ConditionalLogit`."""

    model: "ConditionalLogit"
    _spec: ConditionalSpecification
    _fit: Fit[None]

    @property
    def llf(self) -> float:
        """The conditional log-likelihood."""
        return self._fit.value

    @stored("llnull")
    def llnull(self) -> float:
        """The same with all coefficients at 0."""
        return float(self._spec.rows.sums(np.zeros_like(self._fit.theta))[0])

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared."""
        return 1 - self.llf / self.llnull

    @property
    def n_groups(self) -> int:
        """The number of groups that have both outcomes."""
        return self._spec.sample.absorption.df

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * (self.df_model - self.llf / self._spec.sample.mean_sampling_weight)

    def predict(
        self, exog: Data = None, groups: Data = None, *, offset: Data = None, which: str = "mean"
    ) -> Labelled:
        """Predict for new rows, or for those that were fitted.

        Parameters
        ----------
        exog : array, frame or mapping, optional
            The new regressors, or for a formula its variables.
        groups : column of ids, optional
            The new rows' choice sets, which need not have been fitted. If the model took its groups
            by name, they are read from `exog`.
        offset : array, optional
        which : {"mean", "linear"}
            "mean" gives new rows McFadden's probability of being their group's one choice. It gives
            a fitted row its chance of an event, given the group's number of events.
        """
        check_choice("which", which, ("mean", "linear"))
        sample = self._spec.sample
        columns = [*range(sample.width), sample.column("offset")]
        coefficients = np.append(self._params, 1)
        if exog is None:
            if groups is not None or offset is not None:
                raise DataError("pass exog as well as groups or an offset")
            if which == "linear":
                return sample.by_row(sample.read(columns) @ coefficients)
            return sample.by_row(self._spec.rows.scores_and_chances(self._fit.theta)[1])
        plain = sample._replace(absorbed=None)
        source, index = read_new_rows(plain, {"exog": exog}, {"offset": offset}, {}, True)
        values = source.table.select(columns).matrix() @ coefficients
        if which == "mean":
            (ids,) = new_ids(sample, exog, None if groups is None else [groups], "groups")
            coded = read_ids(ids, "groups")
            check_alignment(
                {"exog": coded._replace(rows=len(values), row_labels=None), "groups": coded}
            )
            values = _choice_probabilities(values, coded.arrays[0])
        return (
            label(values, index) if hasattr(exog, "columns") or isinstance(exog, dict) else values
        )

    def _read_covariance(self, cov_type: str, settings: Mapping[str, Any]) -> CovarianceSettings:
        chosen = super()._read_covariance(cov_type, settings)
        _check_clusters(self._spec, chosen)
        return chosen

    def bootstrap(self, *arguments: Any, **keywords: Any) -> Any:
        """Refuse: a group that was drawn twice would have to count as two.

        Parameters
        ----------
        *arguments, **keywords
        """
        raise NotImplementedError("the conditional logit has no bootstrap. Use cov_type='HC0'.")

    @property
    def _title(self) -> str:
        return "Conditional logit results"

    def _overall_test(self) -> list[Line]:
        if self.cov_type != "nonrobust":
            return super()._overall_test()
        statistic = max(2 * (self.llf - self.llnull), 0)
        return overall_lines("LR", chi2_or_f_test("", "", statistic, self.df_model))

    def _report(self, alpha: float) -> Report:
        lines: list[Line] = [
            ("Converged", self.converged),
            ("Log-likelihood", self.llf),
            ("Pseudo R-squared", self.prsquared),
            *self._overall_test(),
            ("AIC", self.aic),
        ]
        return Report([("Event", str(self._spec.sample.levels("endog")[1]))], lines)


class ConditionalLogit(Model, tag="conditional_logit"):
    """A logit with an effect for each group, given each group's number of events.

    The effects drop out, so the slopes are consistent however small the groups are (Chamberlain,
    1980). With one event in each group, this is McFadden's (1974) model of a choice among its rows.

    Parameters
    ----------
    endog : array or series
        Two levels of any type, of which the later in sorted or categorical order is the event.
    exog : array or frame
        The regressors, without a constant. Each must vary within some group.
    groups : column of ids
        Of any type and in any order; with a formula, also a name. Groups with one outcome are
        dropped.
    offset : array, optional
        Added to the linear predictor.
    freq_weights : array, optional
        How many groups each group stands for; the same in all its rows.
    sample_weights : array, optional
        A group's sampling weight, which implies a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones and the groups explain.
    """

    _spec: ConditionalSpecification
    _results_class: ClassVar[type[ConditionalResults]] = ConditionalResults

    def __init__(
        self,
        endog: Data,
        exog: Data,
        *,
        groups: Data,
        offset: Data = None,
        **common: Unpack[CommonKeywords],
    ) -> None:
        if groups is None:
            raise DataError("the conditional logit needs groups")
        vectors = {"endog": endog, "offset": offset}
        inputs = self._inputs({"exog": exog}, vectors, common, {"endog": "binary"})
        inputs = inputs.absorbing([groups], (0, 1), "groups")
        if inputs.is_partitioned:
            raise NotImplementedError("the conditional logit needs its rows in memory")
        self._spec = ConditionalSettings().build(read_regression_sample(inputs), inputs.collinear)

    @classmethod
    def _formula_arguments(
        cls, formula: Any, data: FormulaData, keywords: dict[str, Any]
    ) -> list[Any]:
        if isinstance(keywords.get("groups"), str):
            keywords["groups"] = data.column(keywords["groups"])
        left, right = data.parse(formula)
        return [*data.outcomes(left, 1), data.request(right, [INTERCEPT])]

    def fit(
        self,
        start_params: Data = None,
        method: str = "newton",
        maxiter: int = MAXITER,
        *,
        tol: float = TOL,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool = False,
        disp: Any = False,
        full_output: Any = True,
        **unknown: Any,
    ) -> ConditionalResults:
        """Estimate the slopes by Newton's method, with the exact Hessian.

        Parameters
        ----------
        start_params : array, optional
        method : str
            Any of statsmodels' optimiser names; all give the same estimate.
        maxiter : int
        tol : float
            The bound on the Newton decrement: about twice the likelihood still to be gained.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster"}, optional
            A group is one observation, so "HC0" allows for any dependence within it.
        cov_kwds : mapping, optional
            For "cluster": `groups`, which must not split the model's own.
        use_t : bool
            Use Student's t for p-values and intervals.
        disp, full_output
            Accepted for statsmodels' sake; nothing is printed, and `mle_retvals` is always there.
        """
        refuse_keywords(unknown, self.fit, "fit")
        check_choice("method", str(method).lower(), OPTIMISERS)
        check_settings(maxiter, tol)
        spec = self._spec
        settings = read_covariance(spec.sample, cov_type, cov_kwds, "nonrobust")
        estimator = ConditionalEstimator()
        estimator.check_covariance(settings.kind)
        _check_clusters(spec, settings)
        start = (
            None if start_params is None else spec.coordinates.working(start_params, "start_params")
        )
        fit = estimator.estimate(spec, start, maxiter, tol)
        covariance = model_covariance(fit, settings)
        if covariance is None:
            covariance = estimate_covariance(estimator.problem(spec, fit), fit, settings)
        return ConditionalResults(self, estimator, fit, covariance, use_t or None)

    def loglike(self, params: Data) -> float:
        """Return the conditional log-likelihood.

        Parameters
        ----------
        params : array
        """
        return float(self._spec.rows.sums(self._spec.coordinates.working(params))[0])
