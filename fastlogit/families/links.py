"""Links: functions that take a mean to the linear predictor."""

import numpy as np

from fastlogit._util.types import Array, Data

__all__ = [
    "CLogLog",
    "Identity",
    "InversePower",
    "InverseSquared",
    "Link",
    "Log",
    "LogLog",
    "Logit",
    "Power",
    "Probit",
    "Sqrt",
]


class Link:
    """The base of the links. They name compiled code, so a subclass of your own is refused."""

    def __call__(self, mean: Data) -> Array:
        """Return the linear predictor at which the mean has some value."""
        raise NotImplementedError

    def inverse(self, index: Data) -> Array:
        """Return the mean at a value of the linear predictor.

        Parameters
        ----------
        index : array
        """
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Power(Link):
    """The mean to a power.

    Parameters
    ----------
    power : float
        0 stands for the logarithm.
    """

    def __init__(self, power: float = 1.0) -> None:
        if not np.isfinite(power):
            raise ValueError(f"power must be finite, not {power!r}")
        self.power = float(power)

    def __call__(self, mean: Data) -> Array:
        if self.power == 0:
            return np.log(mean)
        return np.power(mean, self.power)

    def inverse(self, index: Data) -> Array:
        if self.power == 0:
            return np.exp(index)
        return np.power(index, 1 / self.power)

    def __repr__(self) -> str:
        if type(self) is Power:
            return f"Power({self.power:g})"
        return super().__repr__()


class _FixedPower(Power):
    """A power link that takes no argument, because its class sets `power`."""

    def __init__(self) -> None:
        pass


class Identity(_FixedPower):
    """The mean itself."""

    power = 1.0


class Log(_FixedPower):
    """The logarithm."""

    power = 0.0


class Sqrt(_FixedPower):
    """The square root."""

    power = 0.5


class InversePower(_FixedPower):
    """The reciprocal."""

    power = -1.0


class InverseSquared(_FixedPower):
    """The reciprocal of the square."""

    power = -2.0


class Logit(Link):
    """The log-odds."""

    def __call__(self, mean: Data) -> Array:
        return np.log(mean) - np.log1p(np.negative(mean))

    def inverse(self, index: Data) -> Array:
        # 1 / (1 + exp(-eta)), in a form that cannot overflow.
        return np.exp(-np.logaddexp(0, np.negative(index)))


class Probit(Link):
    """The normal quantile."""

    def __call__(self, mean: Data) -> Array:
        from scipy.special import ndtri

        return ndtri(mean)

    def inverse(self, index: Data) -> Array:
        from scipy.special import ndtr

        return ndtr(index)


class CLogLog(Link):
    """log(-log(1 - mean))."""

    def __call__(self, mean: Data) -> Array:
        return np.log(-np.log1p(np.negative(mean)))

    def inverse(self, index: Data) -> Array:
        return -np.expm1(-np.exp(index))


class LogLog(Link):
    """-log(-log(mean))."""

    def __call__(self, mean: Data) -> Array:
        return -np.log(-np.log(mean))

    def inverse(self, index: Data) -> Array:
        return np.exp(-np.exp(np.negative(index)))
