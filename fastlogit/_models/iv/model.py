"""The frame of linear models with instruments, and two-stage least squares."""

import re
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fastlogit._base.predicting_model import PredictingModel
from fastlogit._data.columns import with_dummies
from fastlogit._data.formula.parse import FormulaData
from fastlogit._data.formula.terms import INTERCEPT
from fastlogit._data.sample import Design
from fastlogit._estimation.basis import (
    Basis,
    cross_root,
    dependencies,
    describe_dependencies,
    rounding_floor,
    scaled_basis,
    triangle_of,
)
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.likelihood import without_constants
from fastlogit._estimation.problem import Fit
from fastlogit._estimation.response import Response
from fastlogit._inference.covariance.settings import (
    CovarianceSettings,
    estimate_covariance,
    outer_products,
    read_linearmodels_covariance,
)
from fastlogit._util.errors import CollinearityError, DataError, check_choice, listing
from fastlogit._util.types import Array, Data

from .problem import LinearMoments
from .results import IVResults

_BLOCK = re.compile(r"(?:(?<=[~+])|^)\s*\[((?:[^][]|\[[^][]*\])*~(?:[^][]|\[[^][]*\])*)\]")


class IVModel(PredictingModel):
    """y = exog'a + endog'b + u, where u is uncorrelated with exog and the instruments.

    A formula is ``"y ~ 1 + x + [e ~ z]"``. As in linearmodels, there is no implicit intercept.

    Parameters
    ----------
    dependent : array or series
    exog, endog, instruments : array, frame or None
        The exogenous regressors, the endogenous ones, and the instruments that are not regressors.
        As in linearmodels, a pandas categorical becomes dummies for all levels but the first.
    weights : array, optional
        A row's error variance is divided by its weight.
    freq_weights, sample_weights, missing, collinear
        As for `Logit`.
    """

    def __init__(
        self,
        dependent: Data,
        exog: Data,
        endog: Data = None,
        instruments: Data = None,
        *,
        weights: Data = None,
        **common: Any,
    ) -> None:
        given = {"exog": exog, "endog": endog, "instruments": instruments}
        given = {role: with_dummies(x) for role, x in given.items()}
        designs = {
            role: x
            for role, x in given.items()
            if x is not None and getattr(x, "shape", ())[1:] != (0,)
        }
        if not designs.keys() - {"instruments"}:
            raise DataError("there are no regressors")
        self._read_data(designs, {"dependent": dependent, "var_weights": weights}, common)

    @classmethod
    def _formula_arguments(
        cls, formula: Any, data: FormulaData, keywords: dict[str, Any]
    ) -> list[Any]:
        blocks = _BLOCK.findall(formula) if isinstance(formula, str) else []
        if len(blocks) > 1:
            raise ValueError("the formula may hold only one block [endog ~ instruments]")
        left, right = data.parse(
            _BLOCK.sub(" 0 ", formula).replace("+ 0 ", "") if blocks else formula, False
        )
        arguments = [*data.outcomes(left, 1), data.request(right) if right else None, None, None]
        for j, terms in enumerate(data.parse(blocks[0], False) if blocks else (), 2):
            arguments[j] = data.request(terms, INTERCEPT in right and INTERCEPT not in terms)
        return arguments

    @property
    def endog(self) -> Array:
        """A copy of the endogenous regressors in the rows that are used."""
        return self._read(self._columns_of("endog"))

    @property
    def exog(self) -> Array:
        """A copy of the exogenous regressors in the rows that are used."""
        return self._read(self._columns_of("exog"))

    def _columns_of(self, *roles: str) -> list[int]:
        designs = self._sample.designs
        return [column for role in roles if role in designs for column in designs[role].columns]

    def _design_names(self, role: str) -> list[Any]:
        return self._sample.designs[role].names if role in self._sample.designs else []

    def _combinations(self, *roles: str) -> Array:
        return np.eye(self._sample.width + 1)[:, self._columns_of(*roles)]

    @cached_property
    def _root(self) -> Array:
        """The one pass over the data; the outcome is the last column."""
        return cross_root(self._sample.source, self._basis.packing, self._sample.weights)

    def _choose_basis(self, collinear: str) -> Basis:
        sample, exog = self._sample, self._columns_of("exog")
        basis = scaled_basis(sample.statistics, [range(sample.width + 1)])
        if basis.constants[0] not in exog:  # only a constant in both equations can absorb a shift
            basis = scaled_basis(
                sample.statistics, [range(j, j + 1) for j in range(sample.width + 1)]
            )
            basis.constants = [-1]
        self._basis = basis
        vars(self).pop("_root", None)
        floor, names = rounding_floor(sample, basis, sample.source), sample.column_names()
        first = sorted(exog, key=lambda j: j != basis.constants[0])
        for role, what in (("endog", "regressors"), ("instruments", "instruments")):
            if found := dependencies(self._root, first + self._columns_of(role), floor):
                if collinear == "drop":
                    sample.drop_columns(list(found))
                    return self._choose_basis(collinear)
                raise CollinearityError(
                    f"the {what} are collinear: "
                    f"{describe_dependencies(found, basis, names)}. Remove "
                    'columns, or pass collinear="drop".'
                )
        self._check_identification(first + self._columns_of("instruments"), floor)
        return basis

    def _check_identification(self, instruments: list[int], floor: Array) -> None:
        """Refuse instruments that cannot do their job, and choose well-conditioned coordinates."""
        sample, root, endog = self._sample, self._root, self._columns_of("endog")
        names, count = sample.column_names(), len(self._columns_of("instruments"))
        if count < len(endog):
            raise DataError(
                f"there are too few instruments: {count} for {len(endog)} endogenous regressors"
            )
        if sample.nobs <= len(instruments):
            raise DataError(
                f"there are {len(instruments)} instruments and only {sample.nobs} observations"
            )
        for j in endog:
            if found := dependencies(root, [*instruments, j], floor):
                raise CollinearityError(
                    "an instrument equals an endogenous regressor: "
                    f"{describe_dependencies(found, self._basis, names)}. "
                    "If it is exogenous, move it to exog."
                )
        size = np.sqrt(sample.rows * sample.mean_weight)
        for key, role in (("x", "endog"), ("z", "instruments")):
            columns = self._combinations("exog", role)
            self._settings[key] = columns @ np.linalg.inv(triangle_of(root @ columns)) * size
        x, z = (root @ self._settings[key] / size for key in "xz")
        if np.linalg.svd(z.T @ x, compute_uv=False)[-1] < 1e-7:
            raise CollinearityError(
                f"the instruments do not identify {listing(names[j] for j in endog)}: some "
                "combination is uncorrelated with them all"
            )
        self._settings["constant"] = self._find_constant()

    def _find_constant(self) -> Array | None:
        """Return the coefficients that give a constant, if there are any."""
        (column,), sample, k = self._basis.constants, self._sample, len(self._names)
        if column >= 0:
            return self._basis.matrix[:k, column]
        ones = sample.source.select(
            [1.0 if j == k else j for j in range(sample.statistics.shape[1])]
        )
        root = cross_root(
            ones, (np.zeros(k + 1), np.r_[self._basis.scale[:k], 1], None), sample.weights
        )
        if abs(root[k, k]) > 1e-7 * np.linalg.norm(root[:, k]):
            return None
        return np.linalg.solve(root[:k, :k], root[:k, k]) * self._basis.scale[:k]

    @property
    def _constant_combination(self) -> Array:
        """The constant as a matrix of one column, or of none."""
        constant, k = self._settings["constant"], len(self._names)
        columns = self._combinations("exog", "endog")
        if constant is None:
            return columns[:, :0]
        return columns @ np.linalg.solve(self._basis.matrix[:k, :k], constant)[:, None]

    @cached_property
    def _names(self) -> list[Any]:  # type: ignore[override]
        return self._design_names("exog") + self._design_names("endog")

    @property
    def endog_names(self) -> Any:
        """The outcome's name."""
        return self._sample.vectors["dependent"].name

    @property
    def df_model(self) -> int:
        """The number of coefficients, as in linearmodels."""
        return len(self._names)

    @property
    def _outcome_unit(self) -> float:
        return 1 / self._basis.scale[-1]

    @cached_property
    def _coordinates(self) -> Coordinates:  # type: ignore[override]
        return Coordinates(
            (self._basis.matrix @ self._settings["x"])[: len(self._names)] * self._outcome_unit
        )

    @property
    def _instrument_matrix(self) -> Array:
        """The working instruments are the user's times this."""
        return (self._basis.matrix @ self._settings["z"])[self._columns_of("exog", "instruments")]

    def _problem(self, options: dict[str, Any]) -> LinearMoments:
        basis, settings = self._basis, self._settings
        y = np.eye(len(basis.scale))[-1]
        y[basis.constants[0]] += basis.center[-1] * basis.scale[-1]
        problem = _ModelMoments(
            self._sample, basis.packing, options["root"], y, settings["x"], settings["z"]
        )
        problem.coordinates, problem.debiased = self._coordinates, options["debiased"]
        problem.instruments, problem.is_gmm = self._instrument_matrix, "weighting" in settings
        problem.demeans = problem.is_gmm
        return problem

    def _responses(self, which: str) -> list[Response]:
        check_choice("which", which, ("mean", "linear"))
        return [self._response("identity", [range(len(self._names))])]

    def _prediction_inputs(self) -> list[str]:
        return ["endog"] * ("endog" in self._sample.designs)

    def _new_designs(self, exog: Data, columns: dict[str, Data]) -> dict[str, Data]:
        designs = self._sample.designs
        if (
            {"exog", "endog"} <= designs.keys()
            and not designs["endog"].named
            and "endog" not in columns
        ):
            raise DataError("pass the endogenous regressors as endog")
        given = super()._new_designs(exog, columns)
        given = given if self.formula else {role: with_dummies(x) for role, x in given.items()}
        return given | {"instruments": None}

    def _first_stage(self, j: int) -> "IV2SLS":
        """Return the regression of one endogenous regressor on all instruments."""
        sample, columns = self._sample, self._columns_of("exog", "instruments")
        names, outcome = sample.column_names(), self._columns_of("endog")[j]
        layout = [*columns, outcome, *range(sample.width + 1, len(names))]
        vectors = {
            role: replace(v, column=len(columns) + i)
            for i, (role, v) in enumerate(sample.vectors.items())
        }
        vectors["dependent"].name = names[outcome]
        design = Design(0, [names[c] for c in columns], list(range(len(columns))), sample.labelled)
        facts, rows = (
            np.ascontiguousarray(sample.statistics[:, layout]),
            sample.source.select(layout),
        )
        model = IV2SLS._assemble(
            replace(
                sample, designs={"exog": design}, vectors=vectors, statistics=facts, row_source=rows
            ),
            self._basis,
            {},
        )
        model._choose_basis("raise")
        return model

    def _notes(self) -> list[str]:
        lines = [
            ("Endogenous", self._design_names("endog")),
            ("Instruments", self._design_names("instruments")),
        ]
        return super()._notes() + [f"{title}: {listing(names)}." for title, names in lines if names]


class _ModelMoments(LinearMoments):
    """A model's own moments, which know the user's instruments."""

    instruments: Array
    is_gmm: bool

    def working_weight(self, weight: Array) -> Array:
        back = np.linalg.inv(self.instruments)
        return back @ weight @ back.T

    def bandwidth_columns(self, theta: Array) -> Array:
        """Follow linearmodels: GMM looks at the standardised moments, and 2SLS at its scores."""
        if not self.is_gmm:
            _, jacobian, weight = self.equations(theta)
            varies = [not self.sample.is_constant(j) for j in range(len(theta))]
            return without_constants(
                weight @ jacobian @ np.linalg.inv(self.coordinates.matrix), varies
            )
        back, total = np.linalg.inv(self.instruments), self.sums(theta)[0]
        products = (
            outer_products(self, self.scores(theta), ()) - np.outer(total, total) / self.sample.rows
        )
        return back / np.sqrt(np.diag(back.T @ products @ back))


class IV2SLS(IVModel):
    """Two-stage least squares, from one pass over the data, with the arguments of `IVModel`."""

    def _refit(self, fit: Fit, start: Array | None) -> Fit:
        return self._estimate(fit.options["debiased"])

    def _estimate(self, debiased: bool) -> Fit:
        options = {"root": self._root, "debiased": debiased}
        problem = self._problem(options)
        if not np.linalg.svd(problem.sums(problem.x[0] * 0)[1], compute_uv=False)[
            -1
        ] > 1e-8 * problem.squares(problem.x[:, 0]):
            raise CollinearityError("the instruments do not identify the coefficients")
        return problem.fit_at(problem.maximise(problem.x[0]), options)

    def _fit_with(self, recipe: CovarianceSettings, debiased: bool) -> IVResults:
        fit = self._estimate(debiased)
        return IVResults(
            self, fit, estimate_covariance(self._problem(fit.options), fit, recipe), debiased
        )

    def fit(
        self, *, cov_type: str = "robust", debiased: bool = False, **cov_config: Any
    ) -> IVResults:
        """Estimate the coefficients.

        Parameters
        ----------
        cov_type : {"robust", "unadjusted", "clustered", "kernel"}
            linearmodels' names. Those of `Results.get_robustcov_results` work too, with their
            settings as keywords or in `cov_kwds`.
        debiased : bool
            Correct for the degrees of freedom, and use Student's t.
        clusters : one or two columns of ids
            For "clustered".
        kernel, bandwidth
            For "kernel". As in linearmodels, `bandwidth` is the last lag, except for the
            quadratic spectral kernel; by default it is chosen from the data.
        """
        return self._fit_with(
            read_linearmodels_covariance(self._sample, cov_type, debiased, cov_config),
            bool(debiased),
        )

    def _title(self, options: dict[str, Any]) -> str:
        return "Two-stage least squares" if "endog" in self._sample.designs else "Least squares"
