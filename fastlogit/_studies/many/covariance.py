"""The variance of many samples' summed scores."""

from collections.abc import Callable

import numpy as np

from fastlogit._data.collect import read_sample
from fastlogit._data.inputs import gather_inputs
from fastlogit._data.sample import Sample
from fastlogit._estimation.coordinates import Coordinates
from fastlogit._estimation.problem import Problem
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._inference.covariance.windows import lag_weights
from fastlogit._util.types import Array


class Meat:
    """A kind of covariance, whose clusters or lags all samples share."""

    def __init__(self, read: Callable[[Sample], CovarianceSettings], rows: int, size: int) -> None:
        """Take what reads the user's choice for one sample, and the number of parameters."""
        sample = read_sample(gather_inputs({"exog": np.ones(rows)}, {}))
        problem = Problem(sample, Coordinates(np.eye(size)), cost=1)
        self.settings = settings = read(sample)
        if settings.kind == "pairs" or settings.adjustment:
            raise ValueError(f"fit_many has no cov_type={settings.name!r}. Use simulate.")
        if settings.hac is not None and (settings.chooses_bandwidth or settings.hac.prewhiten):
            raise ValueError("fit_many needs HAC's lags or bandwidth, and does not prewhiten")
        self.factor = settings.small_sample_factor(problem)
        self.clusters: int | None = None
        self.ways = []  # each clustering's sign and factor, its rows in order, and their starts
        if settings.kind == "cluster":
            self.clusters = settings.fitted_to(problem, np.zeros(size)).clusters
            for share, way in settings.ways(problem):
                numbers = way.numbers_of(way.source.in_memory("clusters").chunk())
                starts = np.append(0, np.bincount(numbers).cumsum()[:-1])
                self.ways.append((share, np.argsort(numbers, kind="stable"), starts))

    @property
    def is_robust(self) -> bool:
        """Whether it comes from the scores, and not from the model."""
        return self.settings.kind != "nonrobust"

    def of(self, scores: Array) -> Array:
        """Return the (B, m, m) variances of the sums of (B, m, n) scores."""
        if self.settings.center:
            scores = scores - scores.mean(axis=-1, keepdims=True)
        if self.ways:
            total = np.zeros((len(scores), scores.shape[1], scores.shape[1]))
            for share, order, starts in self.ways:
                sums = np.add.reduceat(scores[..., order], starts, axis=-1)
                total += share * sums @ sums.mT
            return self.factor * total
        total = scores @ scores.mT
        if (hac := self.settings.hac) is not None:
            weights = lag_weights(hac.kernel, float(hac.bandwidth), scores.shape[-1])
            for lag, weight in enumerate(weights[1:], 1):
                lagged = weight * scores[..., lag:] @ scores[..., :-lag].mT
                total += lagged + lagged.mT
        return self.factor * total
