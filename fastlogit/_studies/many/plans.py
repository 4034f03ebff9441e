"""What the compiled fits need of the models that have several linear predictors."""

from collections.abc import Callable
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fastlogit._base.likelihood.model import batch_plan_of
from fastlogit._data.columns import as_numbers
from fastlogit._estimation.batch import TWO_CLASSES, BatchPlan, FittedSamples, Start, Support
from fastlogit._estimation.coordinates import EXPONENTIAL, Reparameterisation
from fastlogit._estimation.kernel import ONES
from fastlogit._models.binary.bivariate import DELTA, BivariateLogit
from fastlogit._models.choice.multinomial import MNLogit
from fastlogit._models.choice.ordered import OrderedModel, cut_transform
from fastlogit._models.counts.model import NegativeBinomial
from fastlogit._models.discriminant.model import DiscriminantAnalysis
from fastlogit._models.limited.model import Tobit, TruncatedRegression, read_limits
from fastlogit._util.errors import DataError, check_choice, keywords_of, refuse_keywords
from fastlogit._util.types import Array, Data

from .samples import column_names, read_design, read_outcome, read_vector, refuse_invalid

_MOST_CLASSES = 1000
_ANY_NUMBER = Support(-np.inf, np.inf, is_whole=False)
_ONE = np.ones(())


class Layout(NamedTuple):
    """A model on many samples. The table holds the designs, the outcomes, and any offset."""

    plan: BatchPlan
    designs: list[Array]  # a model's own constant comes first, with no dimensions
    outcomes: list[Array]
    predictors: list[Any]
    names: list[str]
    tail: Reparameterisation | None = None
    last_has_edge: bool = False  # a last parameter that diverges has run to the end of its range
    lacks_class: Any = None  # a mask of the samples
    equations: int | None = None  # whose parameters stand side by side

    @property
    def stops(self) -> list[int]:
        """Where each span of regressors ends."""
        widths = [design.shape[-1] if design.ndim else 1 for design in self.designs]
        stops: list[int] = np.cumsum(widths).tolist()
        return stops[1:] if self.designs[0].ndim == 0 else stops


def _read(endog: Data, exog: Data) -> tuple[Array, Array]:
    y = read_outcome(endog)
    return y, read_design(exog, "exog", y.shape)


def _class_shares(y: Array) -> Array:
    """Return the (R, classes) shares of the codes 0, 1 and so on."""
    is_code = (y >= 0) & (y < _MOST_CLASSES) & (y == np.floor(y))
    refuse_invalid(~is_code.all(axis=1), "an outcome that is not a code 0, 1, 2 and so on")
    count = max(int(y.max()) + 1, 2)
    cells = y.astype(np.intp) + count * np.arange(len(y))[:, None]
    return np.bincount(cells.ravel(), minlength=count * len(y)).reshape(-1, count) / y.shape[1]


def _log_odds(shares: Array) -> Array:
    return np.log(shares / (1 - shares))


def _ordered(endog: Data, exog: Data, distr: str = "probit") -> Layout:
    from scipy.special import ndtri

    check_choice("distr", distr, ("probit", "logit"))
    y, x = _read(endog, exog)
    shares = _class_shares(y)
    classes = shares.shape[1]
    quantile = ndtri if distr == "probit" else _log_odds
    settings = {"options": [distr == "probit"], "levels": classes}

    def start(_: Array) -> Start:
        return Start(others=quantile(shares.cumsum(axis=1)[:, :-1]).T)

    return Layout(
        BatchPlan("ordered", _ANY_NUMBER, "a code", settings, start),
        designs=[_ONE, x],
        outcomes=[y],
        predictors=[range(1, x.shape[-1] + 1), *[(ONES,)] * (classes - 1)],
        names=[*column_names(x, exog), *(f"{a}/{b}" for a, b in pairwise(range(classes)))],
        tail=cut_transform(classes - 1),
        lacks_class=~shares.all(axis=1),
    )


def _multinomial(endog: Data, exog: Data, base: int = 0) -> Layout:
    y, x = _read(endog, exog)
    shares = _class_shares(y)
    classes = shares.shape[1]
    check_choice("base", base, range(classes))
    others = [code for code in range(classes) if code != base]

    def start(_: Array) -> Start:
        first, *rest = np.log(shares[:, others] / shares[:, [base]]).T
        return Start(first, others=rest)

    return Layout(
        BatchPlan(
            "multinomial", _ANY_NUMBER, "a code", {"options": [base], "levels": classes}, start
        ),
        designs=[x],
        outcomes=[y],
        predictors=[range(x.shape[-1])] * len(others),
        names=[f"{code}:{name}" for code in others for name in column_names(x, exog)],
        lacks_class=~shares.all(axis=1),
        equations=len(others),
    )


def _limited(loss: str, endog: Data, exog: Data, lower: Data, upper: Data) -> Layout:
    y, x = _read(endog, exog)
    low, high = (
        np.array(limit) if isinstance(limit, Real) else read_vector(limit, role, y.shape)
        for role, limit in read_limits(lower, upper).items()
    )
    if np.any(low >= high):
        raise DataError("lower is not below upper in some rows")
    if loss == "truncated":
        refuse_invalid(((y < low) | (y > high)).any(axis=1), "an outcome beyond the limits")

    def start(y: Array) -> Start:
        spread = np.where((spread := y.std(axis=1)) > 0, spread, 1)
        return Start(y.mean(axis=1), eta_unit=spread, others=[np.log(spread)])

    return Layout(
        BatchPlan(loss, _ANY_NUMBER, "a number", start=start),
        designs=[x],
        outcomes=[y, low, high],
        predictors=[range(x.shape[-1]), (ONES,)],
        names=[*column_names(x, exog), "sigma"],
        tail=EXPONENTIAL,
        last_has_edge=True,
    )


def _tobit(endog: Data, exog: Data, lower: Data = 0, upper: Data = None) -> Layout:
    return _limited("tobit", endog, exog, lower, upper)


def _truncated(endog: Data, exog: Data, lower: Data = None, upper: Data = None) -> Layout:
    return _limited("truncated", endog, exog, lower, upper)


def _negative_binomial(endog: Data, exog: Data) -> Layout:
    from scipy.special import gammaln

    y, x = _read(endog, exog)

    def start(y: Array) -> Start:
        mean = np.where((mean := y.mean(axis=1)) > 0, mean, 1)
        return Start(np.log(mean), criterion_unit=np.minimum(mean, 1), others=[0.0])

    def finish(fits: FittedSamples) -> tuple[Array, float]:
        return fits.values - gammaln(fits.y + 1.0).sum(axis=1), 1.0

    support = Support(0, np.inf, is_whole=False)
    return Layout(
        BatchPlan("negative_binomial", support, "0 or more", start=start, finish=finish),
        designs=[x],
        outcomes=[y],
        predictors=[range(x.shape[-1]), (ONES,)],
        names=[*column_names(x, exog), "alpha"],
        tail=EXPONENTIAL,
        last_has_edge=True,
    )


def _bivariate(
    endog: Data, exog: Data, exog2: Data = None, association: str = "cook_gross"
) -> Layout:
    check_choice("association", association, ("cook_gross", "odds_ratio"))
    if not isinstance(endog, tuple | list) or len(endog) != 2:
        endog = as_numbers(endog, "endog")
        if endog.shape[2:] != (2,):
            raise DataError("endog must be (R, n, 2), or a pair of (R, n) arrays")
        endog = endog[..., 0], endog[..., 1]
    first, x = _read(endog[0], exog)
    second = read_vector(endog[1], "the second outcome", first.shape)
    refuse_invalid(((second != 0) & (second != 1)).any(axis=1), "an outcome that is not 0 or 1")
    designs = [x] if exog2 is None else [x, read_design(exog2, "exog2", first.shape)]
    width = sum(design.shape[-1] for design in designs)
    is_odds_ratio = association == "odds_ratio"
    shares = np.array([first.mean(axis=1), second.mean(axis=1)])

    def start(_: Array) -> Start:
        return Start(_log_odds(shares[0]), others=[_log_odds(shares[1]), 0.0])

    settings = {"options": [is_odds_ratio, 0]}
    names = [
        f"y{j}:{name}"
        for j, z in ((1, x), (2, designs[-1]))
        for name in (column_names(z, exog) if z is x else column_names(z, exog2, "z"))
    ]
    return Layout(
        BatchPlan("bivariate", TWO_CLASSES.support, "0 or 1", settings, start),
        designs=designs,
        outcomes=[first, second],
        predictors=[range(x.shape[-1]), range(width - designs[-1].shape[-1], width), (ONES,)],
        names=[*names, "log_odds_ratio" if is_odds_ratio else "Delta"],
        tail=None if is_odds_ratio else DELTA.transform,
        last_has_edge=True,
        lacks_class=(shares % 1 == 0).any(axis=0),
    )


def _discriminant(endog: Data, exog: Data) -> Layout:
    y, x = _read(endog, exog)
    return Layout(
        TWO_CLASSES, [_ONE, x], [y], [range(x.shape[-1] + 1)], ["const", *column_names(x, exog)]
    )


_BUILDERS: dict[type, Callable[..., Layout]] = {
    OrderedModel: _ordered,
    MNLogit: _multinomial,
    Tobit: _tobit,
    TruncatedRegression: _truncated,
    NegativeBinomial: _negative_binomial,
    BivariateLogit: _bivariate,
    DiscriminantAnalysis: _discriminant,
}


def layout_of(model: type, endog: Data, exog: Data, settings: dict[str, Any]) -> Layout | None:
    """Return the layout of a class of models, if it has one."""
    if isinstance(model, type) and model in _BUILDERS:
        build = _BUILDERS[model]
        refuse_keywords(
            settings.keys() - set(keywords_of(build)), build, f"fit_many of {model.__name__}"
        )
        return build(endog, exog, **settings)
    plan = batch_plan_of(model, **settings)
    if plan is None:
        return None
    y, x = _read(endog, exog)
    return Layout(plan, [x], [y], [range(x.shape[-1])], column_names(x, exog))
