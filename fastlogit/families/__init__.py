"""The exponential families of `GLM` and `PseudoML`, with their `links`."""

import math
from typing import Any, ClassVar

import numpy as np

from fastlogit._util.errors import check_choice
from fastlogit._util.types import Array, Data

from . import links

__all__ = ["Binomial", "Family", "Gamma", "Gaussian", "NegativeBinomial", "Poisson", "links"]

_LINKS = {name.lower(): getattr(links, name) for name in links.__all__ if name != "Link"}
_LINKS["inverse"] = links.InversePower


def _own_kind(given: Any, kinds: dict[str, Any], what: str) -> Any:
    """Return the class here that a name, a class or an object (statsmodels' too) stands for."""
    kind = given if isinstance(given, type) else type(given)
    name = (given if isinstance(given, str) else kind.__name__).lower().replace("_", "")
    check_choice(what, name, kinds)
    return kinds[name]


def _log_gamma(x: Array) -> Array:
    from scipy.special import gammaln

    return gammaln(x)


def _x_log_y(x: Array, y: Array) -> Array:
    from scipy.special import xlogy

    return xlogy(x, y)


class Family:
    """A variance function and a link.

    Parameters
    ----------
    link : link, its class or its name, optional
        From `fastlogit.families.links`.
    """

    _default_link: ClassVar[type[links.Link]] = links.Log
    _variance: tuple[float, float, float]  # a, b and c in a + b mean + c mean^2
    _support: ClassVar[tuple[float, float]] = (0, math.inf)
    _has_dispersion: ClassVar[bool] = False

    def __init__(self, link: Any = None) -> None:
        kind = self._default_link if link is None else _own_kind(link, _LINKS, "link")
        self.link: Any = kind(getattr(link, "power", 1.0)) if kind is links.Power else kind()
        if not isinstance(self.link, links.Power) and not isinstance(self, Binomial):
            raise ValueError(f"the link {self.link} is for the binomial family")

    def variance(self, mean: Data) -> Array:
        """Return the variance at a mean, for a dispersion of 1."""
        return self._variance_with(np.asarray(mean), None)

    def _variance_with(self, mean: Array, square: Any) -> Array:
        flat, linear, own = self._variance
        return flat + mean * (linear + (own if square is None else square) * mean)

    def _value(self, y: Array, mean: Array, square: Any = None) -> Array:
        """Return the part of the log-density that holds the mean, as the compiled kernel does."""
        square = self._variance[2] if square is None else square
        value = _x_log_y(y, mean) - _x_log_y(y + 1 / square, 1 + square * mean)
        return np.where((mean >= 0) & (square * mean >= -1), value, np.nan)

    def _saturated(self, y: Array) -> Array:
        return self._value(y, y)

    def _constant(self, y: Array, precision: Array) -> Array:
        """Return the log-density less precision times the kernel's value."""
        raise NotImplementedError

    def _state(self) -> dict[str, Any]:
        link = {"link": type(self.link).__name__, "power": getattr(self.link, "power", None)}
        return {"name": type(self).__name__, "alpha": getattr(self, "alpha", None), **link}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.link})"


class Gaussian(Family):
    """A constant variance. The default link is the identity."""

    _default_link, _variance, _has_dispersion = links.Identity, (1, 0, 0), True
    _support = (-math.inf, math.inf)

    def _value(self, y: Array, mean: Array, square: Any = None) -> Array:
        return -((y - mean) ** 2) / 2

    def _constant(self, y: Array, precision: Array) -> Array:
        return np.log(precision / (2 * math.pi)) / 2 + np.zeros_like(y)


class Binomial(Family):
    """The variance mean (1 - mean). The default link is the logit."""

    _default_link, _variance, _support = links.Logit, (0, 1, -1), (0, 1)

    def _constant(self, y: Array, precision: Array, trials: Any = 1.0) -> Array:
        ways = (
            _log_gamma(trials + 1) - _log_gamma(trials * y + 1) - _log_gamma(trials * (1 - y) + 1)
        )
        return ways * precision / trials


class Poisson(Family):
    """A variance equal to the mean. The default link is the logarithm."""

    _variance = (0, 1, 0)

    def _value(self, y: Array, mean: Array, square: Any = None) -> Array:
        return np.where(mean >= 0, _x_log_y(y, mean) - mean, np.nan)

    def _constant(self, y: Array, precision: Array) -> Array:
        return -precision * _log_gamma(y + 1.0)


class Gamma(Family):
    """A variance in proportion to the mean's square. The default link is the reciprocal."""

    _default_link, _variance, _has_dispersion = links.InversePower, (0, 0, 1), True

    def _value(self, y: Array, mean: Array, square: Any = None) -> Array:
        return -np.divide(y, mean, out=np.ones_like(y), where=y != mean) - _x_log_y(
            np.ones(()), mean
        )

    def _constant(self, y: Array, precision: Array) -> Array:
        return precision * np.log(precision) + _x_log_y(precision - 1, y) - _log_gamma(precision)


class NegativeBinomial(Family):
    """The variance mean + alpha mean^2, with `alpha` given. The default link is the logarithm."""

    def __init__(self, link: Any = None, alpha: float = 1.0) -> None:
        super().__init__(link)
        if not 0 < alpha < math.inf:
            raise ValueError(f"alpha must be positive, not {alpha!r}")
        self.alpha, self._variance = float(alpha), (0, 1, float(alpha))

    def _constant(self, y: Array, precision: Array) -> Array:
        size = 1 / self.alpha
        rising = _log_gamma(y + size) - math.lgamma(size) - y * math.log(size)
        return precision * (rising - _log_gamma(y + 1.0))


_FAMILIES = {kind.__name__.lower(): kind for kind in Family.__subclasses__()}


def _read_family(given: Any) -> Family:
    """Return a family from a user's choice, or from `Family._state`."""
    if isinstance(given, dict):
        name, alpha = given["name"], given["alpha"]
        link = links.Power(given["power"]) if given["link"] == "Power" else given["link"]
    else:
        name = "gaussian" if given is None else given
        link, alpha = getattr(given, "link", None), getattr(given, "alpha", 1.0)
        link = None if isinstance(link, property) else link
    kind = _own_kind(name, _FAMILIES, "family")
    return kind(link, alpha) if kind is NegativeBinomial else kind(link)
