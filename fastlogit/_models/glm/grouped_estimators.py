"""The minimum chi-square estimators of the grouped logit."""

from dataclasses import dataclass

from fastlogit._base.likelihood.deviance import weighted_sum
from fastlogit._base.likelihood.estimators import LIKELIHOOD_KEYS, MaximumLikelihood
from fastlogit._base.likelihood.specification import LikelihoodSpecification, bind_loss
from fastlogit._data.sources.base import Chunk
from fastlogit._estimation.likelihood import Likelihood, LikelihoodParts
from fastlogit._estimation.problem import TESTS_WITHOUT_LR
from fastlogit._saving.records import saved_as
from fastlogit._util.types import Array

# What is added to the successes and to the failures of a group whose share is 0 or 1.
ZERO_CELLS = {"half": 0.5, "drop": 0.0, "raise": 0.0}


class _ChiSquareCriterion(Likelihood):
    """Minus half a chi-square, which is summed like a likelihood but has no LR test."""

    offered_tests = TESTS_WITHOUT_LR


@saved_as("min_chi2", **LIKELIHOOD_KEYS)
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MinimumChiSquare(MaximumLikelihood):
    """The minimum of Pearson's statistic."""

    maximises_likelihood = False

    def criterion(self, spec: LikelihoodSpecification, parts: LikelihoodParts) -> Likelihood:
        kernel = bind_loss("pearson_logit", spec.sample, spec.basis)
        return _ChiSquareCriterion(parts._replace(kernel=kernel))


@saved_as(
    "min_logit_chi2",
    **LIKELIHOOD_KEYS,
    zero_cells="zero_cells",
    extreme_groups="extreme_groups",
    added_trials="added_trials",
)
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MinimumLogitChiSquare(MaximumLikelihood):
    """Berkson's weighted regression of the observed log-odds."""

    maximises_likelihood = False

    zero_cells: str = "half"
    extreme_groups: int = 0  # how many have a share of 0 or 1
    added_trials: int = 0  # to the weight of such a group: 1, but 0 in some saved fits

    def criterion(self, spec: LikelihoodSpecification, parts: LikelihoodParts) -> Likelihood:
        options = [ZERO_CELLS[self.zero_cells], self.added_trials]
        kernel = bind_loss("berkson", spec.sample, spec.basis, ("endog", "trials"), options=options)
        return _ChiSquareCriterion(parts._replace(kernel=kernel))


def count_extreme_groups(spec: LikelihoodSpecification) -> int:
    """Return how many groups have a share of 0 or 1."""
    trials = spec.sample.column("trials")

    def is_extreme(chunk: Chunk, share: Array) -> Array:
        # The sum is weighted by the trials, so each group is divided by its own.
        return (share % 1 == 0) / chunk.column(trials)

    return round(weighted_sum(spec, is_extreme))


def zero_cell_notes(count: int, treatment: str) -> list[str]:
    """Say what was done with shares of 0 or 1."""
    done = "left out" if treatment == "drop" else "given half a success and half a failure more"
    return [f"{count} group(s) with a share of 0 or 1 were {done}."] if count else []
