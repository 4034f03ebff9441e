"""The restricted wild cluster bootstrap, in its score form, which for least squares is exact."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fastlogit._core import core
from fastlogit._inference.covariance.clusters import Clustering
from fastlogit._inference.testing.hypothesis import Hypothesis
from fastlogit._inference.testing.intervals import accepted_near, enclosing
from fastlogit._inference.testing.restrictions import InvalidTestError, Tester
from fastlogit._inference.testing.result import TestResult
from fastlogit._inference.testing.sets import ConfidenceSet, Curve
from fastlogit._util.errors import check_choice, check_count, check_share
from fastlogit._util.replications import generator
from fastlogit._util.types import Array

from .sums import ClusterSums, cluster_sums

_WEIGHTS = {
    "rademacher": np.array([-1.0, 1.0]),
    "webb": np.array([sign * math.sqrt(half / 2) for sign in (-1, 1) for half in (1, 2, 3)]),
}
# With fewer clusters than this, signs alone give too few distinct samples (Webb, 2023).
_ENOUGH_FOR_SIGNS = 12
_BATCH_VALUES = 2**17  # of weights that are held at one time
# A draw whose weights are all equal gives the sample's own statistic, but for this rounding.
_TIE = 1e-9
# The variance is 0 but for rounding if it is this share of the restricted scores' squares.
_NO_VARIANCE = 1e-14
_STEP_TOLERANCE = 1e-6  # of a limit: the p-value moves in steps, which only bisection can find


class Draws(NamedTuple):
    """The weights of all bootstrap samples, which are the same each time they are read."""

    kind: str
    clusters: int
    asked: int
    seed: int

    @classmethod
    def checked(cls, kind: str, clusters: int, replications: int, seed: int) -> "Draws":
        """Read a user's choices."""
        check_choice("weights", kind, ("auto", *_WEIGHTS))
        if kind == "auto":
            kind = "webb" if clusters < _ENOUGH_FOR_SIGNS else "rademacher"
        return cls(kind, clusters, check_count("replications", replications), seed)

    @property
    def is_enumerated(self) -> bool:
        """Whether every pattern of weights is used once."""
        return bool(len(_WEIGHTS[self.kind]) ** min(self.clusters, 64) <= self.asked)

    @property
    def size(self) -> int:
        """The number of samples."""
        return len(_WEIGHTS[self.kind]) ** self.clusters if self.is_enumerated else self.asked

    def batches(self) -> Iterator[Array]:
        """Yield (clusters, samples) blocks of weights."""
        values = _WEIGHTS[self.kind]
        rng = generator(self.seed, 0)
        step = max(_BATCH_VALUES // self.clusters, 16)
        for start in range(0, self.size, step):
            stop = min(start + step, self.size)
            if self.is_enumerated:  # the digits of each sample's number
                places = len(values) ** np.arange(self.clusters)
                yield values.take(np.arange(start, stop) // places[:, None] % len(values))
            else:
                shape = self.clusters, stop - start
                yield values.take(rng.integers(len(values), size=shape, dtype=np.uint8))


def _statistics(numerators: Array, variances: Array) -> Array:
    """Return each sample's Wald statistic; infinity where its variance is singular."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if len(numerators) == 1:
            found = numerators[0] ** 2 / variances[0, 0]
        else:
            values, vectors = np.linalg.eigh(variances.T)
            found = (np.einsum("bij,ib->bj", vectors, numerators) ** 2 / np.abs(values)).sum(axis=1)
    return np.where(np.isnan(found), np.inf, found)


class WildBootstrap:
    """Tests of any hypothesis on one fit, all with the same draws."""

    def __init__(self, tester: Tester, clustering: Clustering, draws: Draws) -> None:
        problem = tester.problem
        if "score" not in problem.offered_tests or problem.has_moments:
            raise ValueError(
                "the wild bootstrap is for least squares and likelihoods that have a score test. "
                "Use cov_type='CR3', or with instruments test(..., 'anderson_rubin')."
            )
        self.tester = tester
        self.clustering = clustering
        self.draws = draws
        theta = tester.fit.theta
        form = problem.index_form(theta)
        self.is_linear = form is not None and form.is_least_squares
        self.at_estimate = cluster_sums(problem, theta, clustering) if self.is_linear else None

    def _restricted(self, null: Hypothesis) -> tuple[ClusterSums, Array]:
        """Return the clusters' sums at the restricted estimate, and the restrictions' Jacobian."""
        tester = self.tester
        restriction = null.in_theta(tester.problem.coordinates)
        theta = tester.fit.theta
        sums = self.at_estimate
        if sums is None or not restriction.is_linear:
            theta = tester.restricted(restriction).theta
            sums = cluster_sums(tester.problem, theta, self.clustering)
        rows = restriction.jacobian(theta)
        rows = np.pad(rows, [(0, 0), (0, sums.scores.shape[1] - len(theta))])
        if sums is self.at_estimate:  # the scores are linear in theta, so no pass is needed
            along = np.linalg.solve(sums.jacobians.sum(axis=0), rows.T)
            move = along @ np.linalg.solve(rows @ along, restriction.values(theta))
            sums = sums._replace(scores=sums.scores + sums.jacobians @ move)
        return sums, rows

    def test(self, null: Hypothesis) -> tuple[float, float]:
        """Return the statistic, which is t for one restriction and else F, and its p-value."""
        (scores, jacobians, _), rows = self._restricted(null)
        clusters = len(scores)
        if len(rows) >= clusters:
            raise InvalidTestError(f"{clusters} clusters cannot test {len(rows)} restrictions.")
        inverse = np.linalg.inv(jacobians.sum(axis=0))
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        if len(rows) > 1:
            rows = np.linalg.qr(rows.T)[0].T
        steps = scores @ inverse.T
        parts = steps @ rows.T, steps, np.ascontiguousarray(rows @ inverse @ jacobians)
        numerator, variance = core.wild_draws(*parts, np.ones((clusters, 1)))
        if not np.linalg.eigvalsh(variance[..., 0])[0] > _NO_VARIANCE * np.sum(parts[0] ** 2):
            raise InvalidTestError("the hypothesis has no variance between these clusters.")
        (observed,) = _statistics(numerator, variance)
        larger = sum(
            np.count_nonzero(_statistics(*core.wild_draws(*parts, each)) >= observed * (1 - _TIE))
            for each in self.draws.batches()
        )
        own = not self.draws.is_enumerated  # the sample itself counts as one of the draws
        pvalue = (larger + own) / (self.draws.size + own)

        wald = observed / self.tester.variance.cluster_factor(self.tester.problem)
        if len(rows) == 1:
            return math.copysign(math.sqrt(wald), numerator.item()), float(pvalue)
        return wald / len(rows), float(pvalue)

    def curve(self, null: Hypothesis) -> Curve:
        """Return the p-value of one linear restriction, as a function of its right side."""
        tester = self.tester
        coordinates = tester.problem.coordinates
        params = coordinates.public(tester.fit.theta)
        weights = null.jacobian(params)
        if len(weights) > 1 or not null.is_linear:
            raise ValueError("an interval needs a hypothesis of one linear restriction")
        working = (weights @ coordinates.jacobian(tester.fit.theta))[0]

        def pvalue(value: float) -> float:
            return self.test(null._replace(values=lambda point: weights @ point - value))[1]

        error = math.sqrt(working @ tester.cov @ working)
        name = null.text.rpartition("=")[0].strip() or null.text
        return Curve(pvalue, (weights @ params).item(), error, name)


@dataclass(repr=False, eq=False)
class WildBootstrapResult(TestResult):
    """A wild cluster bootstrap test. The statistic is the clustered t, or for several an F.

    Attributes
    ----------
    replications : int
        The number of bootstrap samples.
    weights : str
        "rademacher" or "webb".
    enumerated : bool
        Whether every pattern of weights was used once, so that the seed plays no part.
    seed : int
        Gives the same draws again.
    """

    replications: int = 0
    weights: str = ""
    enumerated: bool = False
    seed: int = 0
    _inverted: tuple[WildBootstrap, Hypothesis] | None = field(default=None, kw_only=True)

    @property
    def dist_name(self) -> str:
        """The kind of bootstrap."""
        how = "all " if self.enumerated else ""
        return f"{how}{self.replications} {self.weights.capitalize()} draws"

    def confidence_set(self, alpha: float = 0.05) -> ConfidenceSet:
        """Return the values of the hypothesis's left side that the same draws do not reject.

        Parameters
        ----------
        alpha : float
            The set has level 1 - alpha.
        """
        check_share("alpha", alpha)
        if self._inverted is None:
            raise ValueError("an interval needs the data, which a pickled test no longer has")
        if not self.valid:
            raise ValueError(f"there is no interval, as {self.reason}")
        bootstrap, null = self._inverted
        curve = bootstrap.curve(null)
        return ConfidenceSet(accepted_near(curve, alpha, _STEP_TOLERANCE), curve, alpha)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and upper limit of `confidence_set`.

        Parameters
        ----------
        alpha : float
            The interval has level 1 - alpha.
        """
        return enclosing(self.confidence_set(alpha), self.null)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_inverted": None}


def wild_test(bootstrap: WildBootstrap, null: Hypothesis) -> WildBootstrapResult:
    """Run the test."""
    tester = bootstrap.tester
    null = tester.independent(null)
    params = tester.problem.coordinates.public(tester.fit.theta)
    reason = None
    try:
        if not tester.fit.converged and bootstrap.is_linear:
            raise InvalidTestError("the fit did not converge.")
        statistic, pvalue = bootstrap.test(null)
    except InvalidTestError as error:
        statistic = pvalue = math.nan
        reason = str(error)
    draws = bootstrap.draws
    return WildBootstrapResult(
        name=f"Wild cluster bootstrap{'' if bootstrap.is_linear else ' of the scores'}",
        null=null.text,
        statistic=statistic,
        pvalue=pvalue,
        df=len(null.values(params)),
        distribution="bootstrap",
        reason=reason,
        replications=draws.size,
        weights=draws.kind,
        enumerated=draws.is_enumerated,
        seed=draws.seed,
        _inverted=(bootstrap, null),
    )
