"""Ordered probit and logit."""

import re
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Unpack

import numpy as np

from fastlogit._base.likelihood.distribution import LinkDistribution
from fastlogit._base.likelihood.model import LikelihoodModel
from fastlogit._base.likelihood.specification import (
    ExtraParameters,
    LikelihoodSpecification,
    bind_loss,
    likelihood_parameters,
    linear_predictor,
    mean_offset,
    probability_of,
)
from fastlogit._base.model import CommonKeywords, read_regression_sample
from fastlogit._base.predicting import make_response
from fastlogit._base.results import Report
from fastlogit._base.specification import ModelSettings, Predictions
from fastlogit._data.outcomes import class_totals
from fastlogit._data.sample import Sample
from fastlogit._estimation.basis import Basis
from fastlogit._estimation.coordinates import Reparameterisation
from fastlogit._estimation.kernel import ONES
from fastlogit._estimation.response import Response
from fastlogit._inference.estimates import Coefficients, Estimates, standard_errors
from fastlogit._models.binary.model import starting_intercept
from fastlogit._optimize.low_rank import low_rank_update
from fastlogit._saving.records import saved_as
from fastlogit._util.errors import InferenceWarning, check_choice, listing, warn
from fastlogit._util.types import Array, Data, Labelled

from .results import ClassResults

# Stands for the infinite cut point above the last class.
_LAST_CUT = 1e10


def _first_and_log_gaps(cuts: Array) -> Array:
    return np.concatenate([cuts[..., :1], np.log(np.diff(cuts))], axis=-1)


def _log_gaps_jacobian(cuts: Array) -> Array:
    count = cuts.shape[-1]
    gaps = np.concatenate([np.ones_like(cuts[..., :1]), np.diff(cuts)], axis=-1)
    return (np.eye(count) - np.eye(count, k=-1)) / gaps[..., None]


def _cut_points(params: Array) -> Array:
    return np.cumsum(np.r_[params[0], np.exp(params[1:])])


def cut_transform(count: int) -> Reparameterisation:
    """Return the map from the cut points to the first, and the logarithms of their gaps."""
    return Reparameterisation(count, _first_and_log_gaps, _log_gaps_jacobian, _cut_points)


def _cut_names(sample: Sample) -> list[str]:
    return [f"{below}/{above}" for below, above in pairwise(sample.levels("endog"))]


def _probabilities(spec: LikelihoodSpecification) -> list[Response]:
    levels = spec.sample.levels("endog")
    return [probability_of(spec, level, code) for code, level in enumerate(levels)]


@saved_as("ordered_settings", link="link", class_totals="class_totals")
@dataclass(frozen=True, eq=False, repr=False)
class OrderedSettings(ModelSettings[LikelihoodSpecification]):
    """A linear predictor of the slopes, and one for each cut point."""

    link: str
    class_totals: Array  # each class's weight

    def specify(self, sample: Sample, basis: Basis) -> LikelihoodSpecification:
        names = _cut_names(sample)
        transform = cut_transform(len(names))
        kernel = bind_loss(
            "ordered",
            sample,
            basis,
            # Column 0 is the implied constant, which the basis centres the others on.
            predictors=[range(1, sample.width), *[(ONES,) for _ in names]],
            options=[self.link == "probit"],
            levels=len(self.class_totals),
        )
        parameters = likelihood_parameters(sample, basis, kernel, ExtraParameters(names, transform))
        # Centring the columns adds a constant to the predictor, which the cut points take up.
        slopes = sample.width - 1
        is_cut = np.arange(kernel.size) >= slopes
        shifts = np.append(-basis.matrix[0][1:], np.zeros(len(names)))
        to_cuts = low_rank_update(np.ones(kernel.size), 1.0 * is_cut[:, None], shifts[:, None])
        matrix = parameters.coordinates.matrix @ to_cuts

        shares_below = np.cumsum(self.class_totals)[:-1] / self.class_totals.sum()
        cuts = [
            starting_intercept(self.link, share) + mean_offset(sample) for share in shares_below
        ]
        kinds = {
            **dict.fromkeys(["mean", "prob"], _probabilities),
            **dict.fromkeys(["cumprob", "cum"], self._cumulative_probabilities),
            **dict.fromkeys(["linear", "linpred"], linear_predictor),
        }
        return LikelihoodSpecification(
            settings=self,
            sample=sample,
            basis=basis,
            kernel=kernel,
            partial_density=None,
            parameters=parameters._replace(
                coordinates=parameters.coordinates._replace(matrix=matrix),
                df_resid=sample.nobs - kernel.size,
            ),
            intercepts=[0.0, *cuts],
            predictions=Predictions(kinds),
        )

    def _cumulative_probabilities(self, spec: LikelihoodSpecification) -> list[Response]:
        """Predict P(y <= j), which is the probability of no event at the predictor x'b - cut j."""
        slopes = spec.sample.width - 1
        rows = spec.coordinates.matrix
        eta = make_response(spec, "identity", [[*spec.kernel.predictors[0], ONES]])
        *levels, last_level = spec.sample.levels("endog")
        less_cuts = [
            eta._replace(label=level, matrix=np.vstack([rows[:slopes], -rows[slopes + j]]))
            for j, level in enumerate(levels)
        ]
        less_last_cut = eta._replace(
            label=last_level,
            matrix=np.vstack([rows[:slopes], np.zeros(len(rows))]),
            shift=np.append(np.zeros(slopes), -_LAST_CUT),
        )
        outcome = spec.sample.column("endog")
        return [each.as_probability(self.link, outcome, 0) for each in [*less_cuts, less_last_cut]]


class OrderedResults(ClassResults):
    """A fitted `OrderedModel`."""

    model: "OrderedModel"
    _settings: OrderedSettings

    def _cuts(self) -> Estimates:
        slopes = self._spec.sample.width - 1
        rows = self._spec.coordinates.matrix[slopes:]
        errors = standard_errors(rows @ self._covariance.matrix @ rows.T)
        errors[[j - slopes for j in self._fit.unidentified if j >= slopes]] = np.nan
        return Estimates(rows @ self._fit.theta, errors, self._estimates.df)

    @property
    def thresholds(self) -> Labelled:
        """The cut points between the classes."""
        return self._spec.labels.framed(self._cuts().values, _cut_names(self._spec.sample))

    @property
    def thresholds_bse(self) -> Labelled:
        """Their standard errors."""
        return self._spec.labels.framed(self._cuts().errors, _cut_names(self._spec.sample))

    @property
    def _title(self) -> str:
        return f"Ordered {self._settings.link} results"

    def _coefficients(self) -> Coefficients:
        """Return the slopes and the cut points themselves, not the logarithms of their gaps."""
        names = self._spec.labels.names
        slopes = self._spec.sample.width - 1
        own = self._estimates
        cuts = self._cuts()
        values = np.r_[own.values[:slopes], cuts.values]
        errors = np.r_[own.errors[:slopes], cuts.errors]
        return Coefficients(names, Estimates(values, errors, own.df), range(slopes, len(names)))

    def _report(self, alpha: float) -> Report:
        note = (
            "The last rows are the cut points. In params, all but the first are logarithms of gaps."
        )
        return super()._report(alpha)._replace(model_notes=[note])


def _warn_of_numbers_out_of_order(sample: Sample) -> None:
    """Warn of categories such as 0, 10, 15, 5, as a folder partitioned by the outcome gives."""
    levels = sample.levels("endog")
    if all(isinstance(level, Real) for level in levels) and sorted(levels) not in (
        levels,
        levels[::-1],
    ):
        warn(
            f"{sample.describe('endog')} has its categories in the order {listing(levels)}, which "
            "the model follows. Convert it to numbers for their own order.",
            InferenceWarning,
        )


def _warn_of_words_in_alphabetical_order(sample: Sample) -> None:
    """Warn of classes such as high, low, mid, as text or a file that lost their order gives."""
    levels = sample.levels("endog")
    if not all(isinstance(level, str) for level in levels) or levels != sorted(levels):
        return
    leads = [re.match(r"\d+", level) for level in levels]
    numbers = [int(lead[0]) for lead in leads if lead]
    is_numbered = len(numbers) == len(levels) and numbers == sorted(numbers)
    if not is_numbered and max(map(len, levels)) > 1:
        warn(
            f"{sample.describe('endog')} has its classes in alphabetical order: {listing(levels)}. "
            "If that is not their true order, give them as numbers, or as an ordered categorical "
            "or enum.",
            InferenceWarning,
        )


class OrderedModel(LinkDistribution, LikelihoodModel[OrderedResults], tag="ordered"):
    """Ordered classes, with P(y <= class j) = F(cut j - x'b - offset).

    As in statsmodels, the parameters are the slopes, the first cut point and the logarithms of
    the gaps between the others; `OrderedResults.thresholds` has the cut points themselves.
    ``predict`` gives each class's probability; `which` may also be "cumprob" or "linear".

    Parameters
    ----------
    endog : array or series
        In sorted order, or in a categorical's own.
    exog : array or frame
        Without a constant, which the cut points replace.
    offset : array, optional
        Added to the linear predictor.
    distr : {"probit", "logit"}
    freq_weights : array, optional
        How many observations each row stands for.
    sample_weights : array, optional
        Sampling weights, which imply a robust covariance.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    collinear : {"raise", "drop"}
        What to do with columns that earlier ones explain.
    """

    _results_class = OrderedResults
    _implied_constant = True

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        distr: str = "probit",
        **common: Unpack[CommonKeywords],
    ) -> None:
        check_choice("distr", distr, ("probit", "logit"))
        vectors = {"endog": endog, "offset": offset}
        inputs = self._inputs({"exog": exog}, vectors, common, {"endog": "ordered"})
        sample = read_regression_sample(inputs)
        _warn_of_numbers_out_of_order(sample)
        _warn_of_words_in_alphabetical_order(sample)
        settings = OrderedSettings(distr, class_totals(sample, "endog"))
        self._spec = settings.build(sample, inputs.collinear)

    @property
    def _distribution(self) -> str:
        assert isinstance(self._spec.settings, OrderedSettings)
        return self._spec.settings.link

    def transform_threshold_params(self, params: Data) -> Array:
        """Return the cut points that some parameters imply, between minus and plus infinity.

        Parameters
        ----------
        params : array
            All the parameters, or only the last ones, which stand for the cut points.
        """
        count = len(self._spec.sample.levels("endog")) - 1
        return np.r_[-np.inf, _cut_points(np.asarray(params, float)[-count:]), np.inf]
