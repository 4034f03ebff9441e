"""The logit for groups of trials."""

from typing import Any

from fastlogit._data.formula.parse import FormulaData
from fastlogit._estimation.kernel import Kernel
from fastlogit._estimation.likelihood import Likelihood
from fastlogit._estimation.problem import TESTS
from fastlogit._util.errors import DataError, check_choice
from fastlogit._util.types import Data
from fastlogit.families import Binomial

from .exponential import ExponentialModel
from .results import GroupedResults

ZERO_CELLS = {"half": 0.5, "drop": 0.0, "raise": 0.0}


class GroupedLogit(ExponentialModel):
    """Successes out of trials in each group, with the probability 1 / (1 + exp(-x'b)).

    ``fit(method=...)`` is "mle", "min_chi2" (Pearson's) or "min_logit_chi2" (Berkson's weighted
    regression of the observed log-odds). A share of 0 or 1 has no log-odds, so the last takes
    `zero_cells`: "half" adds half a success and half a failure to those groups, "drop" leaves
    them out, and "raise" refuses them. In a formula, give ``trials="name"``.

    Parameters
    ----------
    successes, trials : array or series
    exog : array or frame
    offset, freq_weights, sample_weights, missing, collinear
        As for `Logit`. A group is one observation.
    """

    _results = GroupedResults
    _methods = ("min_chi2", "min_logit_chi2")

    def __init__(
        self, successes: Data, trials: Data, exog: Data, offset: Data = None, **common: Any
    ) -> None:
        if trials is None:
            raise TypeError("GroupedLogit needs trials")
        vectors = {"endog": successes, "offset": offset, "trials": trials}
        self._read_data({"exog": exog}, vectors, common, family=Binomial()._state())

    @classmethod
    def _formula_arguments(
        cls, formula: Any, data: FormulaData, keywords: dict[str, Any]
    ) -> list[Any]:
        successes, exog = super()._formula_arguments(formula, data, keywords)
        return [successes, keywords.pop("trials", None), exog]

    def _information(self, cov_type: str) -> str:
        return "expected"

    def _own_options(self, options: dict[str, Any], keywords: dict[str, Any]) -> None:
        if options["method"] != "min_logit_chi2":
            return
        options["zero_cells"] = keywords.pop("zero_cells", "half")
        check_choice("zero_cells", options["zero_cells"], ZERO_CELLS)
        trials = self._sample.column("trials")
        options["extreme"] = round(self._weighted_sum(lambda c, y: (y % 1 == 0) / c.column(trials)))
        if options["extreme"] and options["zero_cells"] == "raise":
            raise DataError(
                f"{options['extreme']} groups have a share of 0 or 1, which has no log-odds"
            )

    def _kernel_for(self, options: dict[str, Any]) -> Kernel:
        if options["method"] == "min_chi2":
            return self._make_kernel("pearson_logit")
        if options["method"] == "min_logit_chi2":
            added = ZERO_CELLS[options["zero_cells"]]
            return self._make_kernel("berkson", ("endog", "trials"), options=[added])
        return self._kernel

    def _problem(self, options: dict[str, Any], kind: type[Likelihood] = Likelihood) -> Likelihood:
        problem = super()._problem(options)
        if options["method"] != "mle":
            problem.offered_tests = tuple(test for test in TESTS if test != "lr")
        return problem

    def _title(self, options: dict[str, Any]) -> str:
        names = {"min_chi2": "minimum chi-square", "min_logit_chi2": "minimum logit chi-square"}
        return f"Grouped logit by {names.get(options['method'], 'maximum likelihood')}"
