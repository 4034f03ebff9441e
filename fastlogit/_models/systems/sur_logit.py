"""Several grouped logits, estimated jointly."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, ClassVar, Unpack

import numpy as np

from fastlogit._base.model import CommonKeywords, model_from, read_regression_sample
from fastlogit._base.predicting import PredictingModel
from fastlogit._data.formula.parse import FormulaData
from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.response import Response
from fastlogit._inference.covariance.choice import read_covariance
from fastlogit._inference.covariance.sandwich import estimate_covariance
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import DataError, check_choice, listing, refuse_keywords
from fastlogit._util.progress import with_one_bar
from fastlogit._util.types import Array, Data

from .logit_estimator import COVARIANCES, LogOddsGLS, joint_role
from .logit_results import SURLogitResults
from .specification import (
    SystemSettings,
    SystemSpecification,
    linear_predictors,
    named_formulas,
    read_equations,
    restricted,
    role,
)


def _probabilities(spec: SystemSpecification) -> list[Response]:
    spare = spec.columns("successes")[0]
    return [each.as_probability("logit", spare) for each in linear_predictors(spec)]


@saved_as(
    "sur_logit_settings",
    equations="equations",
    restrictions="restrictions",
    extreme_shares="extreme_shares",
)
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SURLogitSettings(SystemSettings):
    """Equations for the log-odds of grouped outcomes."""

    predicted: ClassVar = {"mean": _probabilities, "linear": linear_predictors}

    extreme_shares: int  # how many are 0 or 1


def _read_joint(joint: Any, names: list[str]) -> dict[str, Data]:
    """Return the joint counts of each pair of equations, by their role."""
    if joint is None:
        return {}
    if not isinstance(joint, Mapping):
        if len(names) != 2:
            raise TypeError(
                "with more than two equations, joint must map each pair of names to counts"
            )
        joint = {tuple(names): joint}
    given = {frozenset(map(str, pair)): counts for pair, counts in joint.items()}
    positions = combinations(range(len(names)), 2)
    roles = {frozenset((names[a], names[b])): joint_role(a, b) for a, b in positions}
    if given.keys() != roles.keys():
        raise DataError(
            f"joint must hold counts for each pair among {listing(names)}, and no other"
        )
    return {pair_role: given[pair] for pair, pair_role in roles.items()}


def _count_extreme_shares(sample: Sample, names: list[str]) -> int:
    """Return how many shares are 0 or 1, and refuse counts that are no shares."""
    successes = [sample.column(role(name, "successes")) for name in names]
    trials = [sample.column(role(name, "trials")) for name in names]

    def count(chunk: Chunk) -> Array:
        y = chunk.table.select(successes).matrix()
        n = chunk.table.select(trials).matrix()
        is_wrong = (y < 0) | (y > n) | (n <= 0)
        is_extreme = (y == 0) | (y == n)
        return np.array([is_wrong.sum(axis=0), is_extreme.sum(axis=0)])

    wrong, extreme = sample.source.total(count, 8)
    if wrong.any():
        culprits = listing(np.array(names)[wrong > 0])
        raise DataError(
            f"in {culprits}, trials must be positive and successes from 0 to the trials"
        )
    return int(extreme.sum())


class SURLogit(PredictingModel, tag="sur_logit"):
    """Zellner's joint estimate of several logits on the same groups (Cook and Gross, 1968).

    Each equation regresses the observed log-odds, weighted by trials r (1 - r) at the share r.
    Parameters are named ``equation_regressor``. `from_formula` takes a mapping from names to
    formulas such as ``"successes ~ x"``, and `trials` as one column or a mapping.

    Parameters
    ----------
    equations : mapping
        From each name to ``(successes, trials, exog)``.
    joint : mapping or array, optional
        For each pair of names, the trials in which both succeeded; one array for two equations.
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _spec: SystemSpecification
    _results_class = SURLogitResults

    def __init__(
        self, equations: Mapping[Any, Any], joint: Any = None, **common: Unpack[CommonKeywords]
    ) -> None:
        read = read_equations(equations, ("successes", "trials", "exog"))
        names = list(read)
        designs = {role(name, "exog"): exog for name, (_, _, exog) in read.items()}
        vectors = {role(name, "successes"): y for name, (y, _, _) in read.items()}
        vectors |= {role(name, "trials"): n for name, (_, n, _) in read.items()}
        if any(values is None for values in vectors.values()):
            raise TypeError("each equation needs successes and trials")
        inputs = self._inputs(designs, vectors | _read_joint(joint, names), common)
        sample = read_regression_sample(inputs)
        settings = SURLogitSettings(
            equations=names, extreme_shares=_count_extreme_shares(sample, names)
        )
        self._spec = settings.build(sample, inputs.collinear)

    @classmethod
    def _formula_arguments(
        cls, formula: Any, data: FormulaData, keywords: dict[str, Any]
    ) -> list[Any]:
        def column(values: Any) -> Any:
            return data.column(values) if isinstance(values, str) else values

        trials = keywords.pop("trials", None)
        joint = keywords.pop("joint", None)
        equations = {}
        for name, text in named_formulas(formula):
            successes, exog = super()._formula_arguments(text, data, keywords)
            own_trials = trials[name] if isinstance(trials, Mapping) else trials
            equations[name] = (successes, column(own_trials), exog)
        if isinstance(joint, Mapping):
            return [equations, {pair: column(counts) for pair, counts in joint.items()}]
        return [equations, column(joint)]

    @with_one_bar
    def fit(
        self,
        covariance: str = "residual",
        common_slopes: bool = False,
        restrictions: Any = None,
        *,
        zero_cells: str = "half",
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        disp: Any = False,
        **unknown: Any,
    ) -> SURLogitResults:
        """Estimate the system by generalised least squares.

        Parameters
        ----------
        covariance : {"residual", "binomial", "independent", "ols"}
            Across equations: one matrix from the separate fits' weighted residuals; each
            group's own from its joint counts; or none. "ols" also leaves out the binomial
            weights, and gives all log-odds one variance.
        common_slopes : bool
            Make regressors of one name share their slope across the equations.
        restrictions : str or (R, r), optional
            Linear restrictions to impose.
        zero_cells : {"half", "raise"}
            Add half a success and half a failure where a share is 0 or 1, or refuse it.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster", "CR3", "HAC", "pairs"}, optional
            The default is "nonrobust", or "HC0" with `sample_weights`.
        cov_kwds : mapping, optional
            The covariance's settings, such as `groups` or `maxlags`.
            `Results.get_robustcov_results` lists them.
        disp
            Accepted for statsmodels' sake; nothing is printed.
        """
        refuse_keywords(unknown, self.fit, "fit")
        check_choice("covariance", covariance, COVARIANCES)
        check_choice("zero_cells", zero_cells, ("half", "raise"))
        own = self._spec.settings
        assert isinstance(own, SURLogitSettings)
        lacks_joint = len(own.equations) > 1 and joint_role(0, 1) not in self._spec.sample.vectors
        if covariance == "binomial" and lacks_joint:
            raise ValueError(
                "covariance='binomial' needs the joint counts: pass joint= to the model"
            )
        if zero_cells == "raise" and own.extreme_shares:
            raise DataError(f"{own.extreme_shares} shares are 0 or 1, which has no log-odds")

        spec = restricted(self._spec, restrictions, common_slopes)
        settings = read_covariance(spec.sample, cov_type, cov_kwds, "nonrobust")
        estimator = LogOddsGLS(covariance, added_trials=1)
        fit = estimator.estimate(spec)
        sandwich = estimate_covariance(estimator.problem(spec, fit), fit, settings)
        model = self if spec is self._spec else model_from(type(self), spec)
        return SURLogitResults(model, estimator, fit, sandwich, None)
