"""The log-densities behind the families, which models need and users do not.

With a precision w, which is a row's weight over the dispersion, a log-density is
w value(y, mean) + constant(y, w). The compiled losses compute `value` alone.
"""

import math
from typing import Any, ClassVar

import numpy as np

from fastlogit._util.types import Array

from . import (
    Binomial,
    Family,
    Gamma,
    Gaussian,
    InverseGaussian,
    NegativeBinomial,
    Poisson,
    _class_named,
    links,
)


def _log_gamma(x: Any) -> Array:
    from scipy.special import gammaln

    return gammaln(x)


def _x_log_y(x: Any, y: Array) -> Array:
    from scipy.special import xlogy

    return xlogy(x, y)


class Density:
    """A family's log-density, and what a model needs to know of its link."""

    lower: ClassVar[float] = 0  # the range of the outcome and of its mean
    upper: ClassVar[float] = math.inf
    has_dispersion: ClassVar[bool] = False
    excludes_zero: ClassVar[bool] = False  # an outcome of 0 has no finite deviance

    def __init__(self, family: Family) -> None:
        self.family = family
        self.name = type(family).__name__
        self.link = family.link
        self.has_default_link = type(family.link) is family._default_link
        # The link is mean^power, where 0 is the logarithm; None is a link for probabilities.
        self.power: float | None = getattr(family.link, "power", None)
        # The variance is mean^variance_power (1 + excess mean).
        self.variance_power = family._variance_power
        self.excess = family._excess

    @property
    def is_gaussian(self) -> bool:
        """Whether the outcome may be any real number."""
        return isinstance(self.family, Gaussian)

    @property
    def can_reach_edge(self) -> bool:
        """Whether a finite linear predictor can give a mean at an end of its range."""
        stays_inside = self.power == 0 and self.upper == math.inf
        return not (self.power is None or self.is_gaussian or stays_inside)

    @property
    def ends_at_infinity(self) -> tuple[float, float]:
        """The ends of the mean's range that only an infinite predictor reaches; else infinities."""
        if self.power is None:
            return self.lower, self.upper
        return self.lower if self.power <= 0 else -math.inf, math.inf

    def variance(self, mean: Array, alpha: Any = None) -> Array:
        """Return the variance, where an `alpha` for each row may replace the excess."""
        excess = self.excess if alpha is None else alpha
        return mean**self.variance_power * (1 + excess * mean)

    def value(self, y: Array, mean: Array, alpha: Any = None) -> Array:
        """Return y log(mean) - (y + 1 / c) log(1 + c mean), or NaN for a mean out of range.

        That is the binomial's at c = -1, and the negative binomial's at c = alpha.
        """
        c = self.excess if alpha is None else alpha
        value = _x_log_y(y, mean) - _x_log_y(y + 1 / c, 1 + c * mean)
        return np.where((mean >= 0) & (c * mean >= -1), value, np.nan)

    def saturated(self, y: Array) -> Array:
        """Return the value of a perfect fit."""
        return self.value(y, y)

    def constant(self, y: Array, precision: Array, trials: Any = 1.0) -> Array:
        """Return the part of the log-density that does not hold the mean."""
        raise NotImplementedError


class _GaussianDensity(Density):
    lower = -math.inf
    has_dispersion = True

    def value(self, y: Array, mean: Array, alpha: Any = None) -> Array:
        return -((y - mean) ** 2) / 2

    def constant(self, y: Array, precision: Array, trials: Any = 1.0) -> Array:
        return np.log(precision / (2 * math.pi)) / 2 + np.zeros_like(y)


class _BinomialDensity(Density):
    upper = 1

    def constant(self, y: Array, precision: Array, trials: Any = 1.0) -> Array:
        # The log of (trials choose successes). The precision already counts the trials.
        successes = trials * y
        failures = trials * (1 - y)
        ways = _log_gamma(trials + 1) - _log_gamma(successes + 1) - _log_gamma(failures + 1)
        return ways * precision / trials


class _PoissonDensity(Density):
    def value(self, y: Array, mean: Array, alpha: Any = None) -> Array:
        return np.where(mean >= 0, _x_log_y(y, mean) - mean, np.nan)

    def constant(self, y: Array, precision: Array, trials: Any = 1.0) -> Array:
        return -precision * _log_gamma(y + 1.0)


class _GammaDensity(Density):
    has_dispersion = True

    def value(self, y: Array, mean: Array, alpha: Any = None) -> Array:
        ratio = np.divide(y, mean, out=np.ones_like(y), where=y != mean)  # 0 / 0 counts as 1
        return -ratio - _x_log_y(1.0, mean)

    def constant(self, y: Array, precision: Array, trials: Any = 1.0) -> Array:
        return precision * np.log(precision) + _x_log_y(precision - 1, y) - _log_gamma(precision)


class _InverseGaussianDensity(Density):
    has_dispersion = True
    excludes_zero = True

    def value(self, y: Array, mean: Array, alpha: Any = None) -> Array:
        return np.where(mean > 0, (1 - y / (2 * mean)) / mean, np.nan)

    def constant(self, y: Array, precision: Array, trials: Any = 1.0) -> Array:
        return (np.log(precision / (2 * math.pi)) - 3 * np.log(y) - precision / y) / 2


class _NegativeBinomialDensity(Density):
    def constant(self, y: Array, precision: Array, trials: Any = 1.0) -> Array:
        size = 1 / self.excess
        rising = _log_gamma(y + size) - math.lgamma(size) - y * math.log(size)
        return precision * (rising - _log_gamma(y + 1.0))


_DENSITIES: dict[type[Family], type[Density]] = {
    Gaussian: _GaussianDensity,
    Binomial: _BinomialDensity,
    Poisson: _PoissonDensity,
    Gamma: _GammaDensity,
    InverseGaussian: _InverseGaussianDensity,
    NegativeBinomial: _NegativeBinomialDensity,
}
_FAMILIES = {kind.__name__.lower(): kind for kind in _DENSITIES}


def density_of(family: Family) -> Density:
    """Return a family's density."""
    return _DENSITIES[type(family)](family)


def make_family(name: Any, link: Any, alpha: Any) -> Family:
    """Return a family from its name, its link and, for the negative binomial, its alpha."""
    kind = _class_named(name, _FAMILIES, "family")
    return kind(link, alpha) if kind is NegativeBinomial else kind(link)


def read_family(given: Any) -> Family:
    """Return a new family from a user's choice: a name, a class, or an object of statsmodels'."""
    link = getattr(given, "link", None)
    if isinstance(link, property):  # statsmodels' class was given, and not an object of it
        link = None
    return make_family("gaussian" if given is None else given, link, getattr(given, "alpha", 1.0))


def family_fields(family: Family) -> dict[str, Any]:
    """Return what is saved of a family."""
    return {
        "name": type(family).__name__,
        "alpha": getattr(family, "alpha", None),
        "link": type(family.link).__name__,
        "power": getattr(family.link, "power", None),
    }


def family_from_fields(name: str, alpha: float | None, link: str, power: float) -> Family:
    """Undo `family_fields`."""
    return make_family(name, links.Power(power) if link == "Power" else link, alpha)
