"""Least squares."""

from typing import Any

from fastlogit._estimation.basis import Basis
from fastlogit._estimation.batch import BatchPlan
from fastlogit._estimation.likelihood import LeastSquares, Likelihood
from fastlogit._util.types import Array, Data
from fastlogit.families import Gaussian

from .exponential import ExponentialModel, batch_plan
from .linear_results import LinearResults


class WLS(ExponentialModel):
    """Weighted least squares, accurate however ill-conditioned the columns are.

    Parameters
    ----------
    endog : array or series
    exog : array or frame
    weights : array, optional
        A row's error variance is divided by its weight.
    offset, freq_weights, sample_weights, missing, collinear
        As for `Logit`.
    """

    _results = LinearResults
    _synonyms = ("pinv", "qr")

    def __init__(
        self, endog: Data, exog: Data, weights: Data = None, *, offset: Data = None, **common: Any
    ) -> None:
        vectors = {"endog": endog, "offset": offset, "var_weights": weights}
        self._read_data({"exog": exog}, vectors, common, family=Gaussian()._state())

    @classmethod
    def _batch_plan(cls) -> BatchPlan:
        return batch_plan(Gaussian())

    def _choose_basis(self, collinear: str) -> Basis:
        self._basis = basis = super()._choose_basis(collinear)
        (column,), mix = basis.constants, None
        if column >= 0:
            mix = basis.matrix[:, column]
        else:
            theta, unexplained = self._imitate_constant()
            mix = basis.matrix @ theta if unexplained < 1e-11 else None
        self._settings["constant"] = mix
        return basis

    @property
    def _constant(self) -> Array | None:
        """Coefficients that give a constant, if there are any: dummies may add up to one."""
        return self._settings["constant"]

    @property
    def k_constant(self) -> int:
        """1 if the columns span a constant, else 0."""
        return int(self._constant is not None)

    @property
    def df_model(self) -> int:
        """The number of coefficients, less one for a constant."""
        return self._sample.width - self.k_constant

    def _problem(self, options: dict[str, Any], kind: type[Likelihood] = Likelihood) -> Likelihood:
        return super()._problem(options, LeastSquares)

    def _uses_t(self, cov_type: str) -> bool:
        return cov_type == "nonrobust"


class OLS(WLS):
    """Ordinary least squares. The arguments are those of `WLS`, without `weights`."""

    def __init__(self, endog: Data, exog: Data, *, offset: Data = None, **common: Any) -> None:
        vectors = {"endog": endog, "offset": offset}
        self._read_data({"exog": exog}, vectors, common, family=Gaussian()._state())
