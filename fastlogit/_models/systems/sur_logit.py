"""Several grouped logits, estimated jointly."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from fastlogit._base.predicting_model import PredictingModel
from fastlogit._data.formula.parse import FormulaData
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.problem import Fit
from fastlogit._estimation.response import Response
from fastlogit._inference.covariance.settings import estimate_covariance, read_covariance
from fastlogit._models.glm.results import zero_cell_notes
from fastlogit._util.errors import DataError, check_choice, listing, refuse_keywords
from fastlogit._util.types import Array, Data

from .model import SystemModel, named_formulas, read_equations
from .problem import SystemProblem
from .results import SURLogitResults


class SURLogit(SystemModel):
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
    freq_weights, sample_weights, missing, collinear
        As for `Logit`.
    """

    def __init__(self, equations: Mapping[Any, Any], joint: Any = None, **common: Any) -> None:
        read = read_equations(equations, ("successes", "trials", "exog"))
        designs = {f"{name}'s exog": parts[2] for name, parts in read.items()}
        vectors = {
            f"{name}'s {part}": parts[j]
            for j, part in enumerate(("successes", "trials"))
            for name, parts in read.items()
        }
        if any(values is None for values in vectors.values()):
            raise TypeError("each equation needs successes and trials")
        self._read_data(
            designs, vectors | _read_joint(joint, list(read)), common, equations=list(read)
        )

    @classmethod
    def _formula_arguments(
        cls, formula: Any, data: FormulaData, keywords: dict[str, Any]
    ) -> list[Any]:
        def column(values: Any) -> Any:
            return data.column(values) if isinstance(values, str) else values

        trials, joint, equations = keywords.pop("trials", None), keywords.pop("joint", None), {}
        for name, text in named_formulas(formula):
            successes, exog = PredictingModel._formula_arguments(text, data, keywords)
            equations[name] = (
                successes,
                column(trials[name] if isinstance(trials, Mapping) else trials),
                exog,
            )
        is_mapping = isinstance(joint, Mapping)
        return [
            equations,
            {pair: column(v) for pair, v in joint.items()} if is_mapping else column(joint),
        ]

    def _counts(self, chunk: Chunk) -> tuple[Array, Array]:
        successes, trials = (self._vector_columns(part) for part in ("successes", "trials"))
        return chunk.table.select(successes).matrix(), chunk.table.select(trials).matrix()

    def _check_data(self) -> None:
        def tally(chunk: Chunk) -> Array:
            y, n = self._counts(chunk)
            return np.array([(y < 0) | (y > n) | (n <= 0), (y == 0) | (y == n)]).sum(axis=1)

        wrong, extreme = self._sample.source.total(tally, 8)
        if wrong.any():
            names = listing(np.array(self._labels)[wrong > 0])
            raise DataError(
                f"in {names}, trials must be positive and successes from 0 to the trials"
            )
        self._settings["extreme"] = int(extreme.sum())

    def _correlations(self, chunk: Chunk, y: Array, n: Array) -> Array:
        """Return each group's correlations of the outcomes, from its joint counts."""
        if (n != n[:, :1]).any():
            raise DataError("joint counts need the same trials in every equation")
        both, n = y[:, None] * np.eye(y.shape[1]), n[:, :1, None]
        for a, b in combinations(range(y.shape[1]), 2):
            both[:, a, b] = both[:, b, a] = chunk.column(self._sample.column(f"joint {a} {b}"))
        excess = n * both - y[:, None] * y[..., None]
        cells = np.array([both, y[:, None] - both, n - y[:, None] - y[..., None] + both])
        least = np.linalg.eigvalsh(excess)[:, :1, None]
        if (cells < 0).any() or (least < -1e-9 * n**2).any():
            raise DataError("the joint counts do not fit the successes and trials of some groups")
        # A table whose covariance is singular gets one more trial, spread evenly over its cells.
        added = 1.0 * (least < 1e-9 * n)
        both, y = both + added * (1 + np.eye(y.shape[1])) / 4, y + added[:, 0] / 2
        excess = (n + added) * both - y[:, None] * y[..., None]
        spread = np.sqrt(excess.diagonal(0, 1, 2))
        return excess / spread[:, None] / spread[..., None]

    def _problem(self, options: dict[str, Any]) -> SystemProblem:
        sigma = options["sigma"]
        shared = None if sigma is None else self._precision(sigma, np.ones(1))

        def observe(chunk: Chunk) -> tuple[Array, Array]:
            y, n = self._counts(chunk)
            added = 0.5 * ((y == 0) | (y == n))
            share = (y + added) / (n + 2 * added)
            root = np.sqrt(n * share * (1 - share))
            inverse = np.linalg.inv(self._correlations(chunk, y, n)) if shared is None else shared
            return np.log(share / (1 - share)), inverse * root[:, None] * root[..., None]

        return self._system(observe)

    def _estimate(self, covariance: str) -> Fit:
        sigma = None
        if covariance == "residual":
            free = self._assemble(
                self._sample, self._basis, self._settings | {"restrictions": None}
            )
            sigma = free._residual_covariance(free._solve({"sigma": np.eye(len(self._labels))}))
        return self._solve({"covariance": covariance, "sigma": sigma})

    def _refit(self, fit: Fit, start: Array | None) -> Fit:
        return self._estimate(fit.options["covariance"])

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
        covariance : {"residual", "binomial"}
            Across equations: one matrix from the separate fits' weighted residuals, or each
            group's own from its joint counts.
        common_slopes : bool
            Make regressors of one name share their slope across the equations.
        restrictions : str or (R, r), optional
            Linear restrictions to impose.
        zero_cells : {"half", "raise"}
            Add half a success and half a failure where a share is 0 or 1, or refuse it.
        cov_type, cov_kwds : optional
            As in `Logit.fit`.
        """
        refuse_keywords(unknown, self.fit, "fit")
        check_choice("covariance", covariance, ("residual", "binomial"))
        check_choice("zero_cells", zero_cells, ("half", "raise"))
        if (
            covariance == "binomial"
            and len(self._labels) > 1
            and "joint 0 1" not in self._sample.vectors
        ):
            raise ValueError(
                "covariance='binomial' needs the joint counts: pass joint= to the model"
            )
        if zero_cells == "raise" and self._settings["extreme"]:
            raise DataError(f"{self._settings['extreme']} shares are 0 or 1, which has no log-odds")
        model = self._restricted(restrictions, common_slopes)
        recipe = read_covariance(self._sample, cov_type, cov_kwds, "nonrobust")
        fit = model._estimate(covariance)
        return SURLogitResults(
            model, fit, estimate_covariance(model._problem(fit.options), fit, recipe)
        )

    def _responses(self, which: str) -> list[Response]:
        check_choice("which", which, ("mean", "linear"))
        responses, outcome = self._linear_responses(), self._sample.width
        return (
            responses
            if which == "linear"
            else [r.as_probability("logit", outcome) for r in responses]
        )

    def _title(self, options: dict[str, Any]) -> str:
        return f"System of logits, with the {options['covariance']} covariance"

    def _notes(self) -> list[str]:
        return super()._notes() + zero_cell_notes(self._settings["extreme"], "half")


def _read_joint(joint: Any, names: list[str]) -> dict[str, Data]:
    if joint is None:
        return {}
    if not isinstance(joint, Mapping):
        if len(names) != 2:
            raise TypeError(
                "with more than two equations, joint must map each pair of names to counts"
            )
        joint = {tuple(names): joint}
    given = {frozenset(map(str, pair)): counts for pair, counts in joint.items()}
    pairs = {frozenset((names[a], names[b])): (a, b) for a, b in combinations(range(len(names)), 2)}
    if given.keys() != pairs.keys():
        raise DataError(
            f"joint must hold counts for each pair among {listing(names)}, and no other"
        )
    return {f"joint {a} {b}": given[pair] for pair, (a, b) in pairs.items()}
