"""The exponential families of `GLM` and `PseudoML`, with their `links`."""

import math
from typing import Any, ClassVar

import numpy as np

from fastlogit._util.errors import check_choice
from fastlogit._util.types import Array, Data

from . import links

__all__ = [
    "Binomial",
    "Family",
    "Gamma",
    "Gaussian",
    "InverseGaussian",
    "NegativeBinomial",
    "Poisson",
    "links",
]

_LINKS = {name.lower(): getattr(links, name) for name in links.__all__ if name != "Link"}
_LINKS["inverse"] = links.InversePower


def _class_named(given: Any, classes: dict[str, Any], what: str) -> Any:
    """Return the class here that a name, a class or an object (statsmodels' too) stands for."""
    if isinstance(given, str):
        name = given
    else:
        name = (given if isinstance(given, type) else type(given)).__name__
    name = name.lower().replace("_", "")
    check_choice(what, name, classes)
    return classes[name]


class Family:
    """The base class of the families: a variance function and a link.

    Parameters
    ----------
    link : link, its class or its name, optional
        From `fastlogit.families.links`.
    """

    _default_link: ClassVar[type[links.Link]] = links.Log
    # The variance is mean^power (1 + excess mean).
    _variance_power: ClassVar[int] = 1

    def __init__(self, link: Any = None) -> None:
        kind = self._default_link if link is None else _class_named(link, _LINKS, "link")
        self.link: links.Link = kind(getattr(link, "power", 1.0)) if kind is links.Power else kind()
        if not isinstance(self.link, links.Power) and not isinstance(self, Binomial):
            raise ValueError(f"the link {self.link} is for the binomial family")

    @property
    def _excess(self) -> float:
        return 0.0

    def variance(self, mean: Data) -> Array:
        """Return the variance for a dispersion of 1.

        Parameters
        ----------
        mean : float or array
        """
        mean = np.asarray(mean)
        return mean**self._variance_power * (1 + self._excess * mean)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.link})"


class Gaussian(Family):
    """A constant variance.

    Parameters
    ----------
    link : link, its class or its name, optional
        A power of the mean, or its logarithm. The default is the identity.
    """

    _default_link = links.Identity
    _variance_power = 0


class Binomial(Family):
    """The variance mean (1 - mean).

    Parameters
    ----------
    link : link, its class or its name, optional
        Any of `fastlogit.families.links`. The default is the logit.
    """

    _default_link = links.Logit

    @property
    def _excess(self) -> float:
        return -1.0


class Poisson(Family):
    """A variance equal to the mean.

    Parameters
    ----------
    link : link, its class or its name, optional
        A power of the mean, or by default its logarithm.
    """


class Gamma(Family):
    """A variance in proportion to the mean's square.

    Parameters
    ----------
    link : link, its class or its name, optional
        A power of the mean, or its logarithm. The default is the reciprocal.
    """

    _default_link = links.InversePower
    _variance_power = 2


class InverseGaussian(Family):
    """A variance in proportion to the mean's cube, for a positive outcome.

    Parameters
    ----------
    link : link, its class or its name, optional
        A power of the mean, or its logarithm. The default is the reciprocal of the square.
    """

    _default_link = links.InverseSquared
    _variance_power = 3


class NegativeBinomial(Family):
    """The variance mean + alpha mean^2.

    Parameters
    ----------
    link : link, its class or its name, optional
        A power of the mean, or by default its logarithm.
    alpha : float
        Taken as known. The model `fastlogit.NegativeBinomial` estimates it.
    """

    def __init__(self, link: Any = None, alpha: float = 1.0) -> None:
        super().__init__(link)
        if not 0 < alpha < math.inf:
            raise ValueError(f"alpha must be positive, not {alpha!r}")
        self.alpha = float(alpha)

    @property
    def _excess(self) -> float:
        return self.alpha
