"""Long-run covariances: choice of bandwidth, prewhitening and the public function."""

import math
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from fastlogit._core import Table, core
from fastlogit._data.columns import label, read_matrix
from fastlogit._data.scan import find_rows, place
from fastlogit._data.sources.base import MemorySource
from fastlogit._util.errors import DataError, check_choice
from fastlogit._util.types import Array, Data, Labelled

from .series import Series
from .windows import WINDOWS, weighted_products

# The names that statsmodels and linearmodels use.
_ALIASES = {
    "uniform": "truncated",
    "newey-west": "bartlett",
    "gallant": "parzen",
    "qs": "quadratic_spectral",
    "quadratic-spectral": "quadratic_spectral",
    "andrews": "quadratic_spectral",
}


@dataclass(frozen=True)
class HAC:
    """The settings of a heteroskedasticity- and autocorrelation-consistent estimator.

    Parameters
    ----------
    kernel : {"bartlett", "parzen", "quadratic_spectral", "tukey_hanning", "truncated"}
    bandwidth : float or {"andrews", "newey_west", "linearmodels"}
        Lag j has the weight k(j / bandwidth), so Bartlett's kernel with L lags is L + 1.
        The names choose it from the data, by Andrews (1991) or Newey and West (1994); the last
        is the latter's rule rounded up to whole lags, as linearmodels has it.
    prewhiten : bool
        Filter by a VAR(1) first, and undo that afterwards (Andrews and Monahan, 1992).
    """

    kernel: str = "bartlett"
    bandwidth: float | str = "andrews"
    prewhiten: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.kernel, str):
            object.__setattr__(self, "kernel", _ALIASES.get(self.kernel, self.kernel))
        check_choice("kernel", self.kernel, WINDOWS)
        check_choice("prewhiten", self.prewhiten, (False, True))
        if isinstance(self.bandwidth, str):
            check_choice("bandwidth", self.bandwidth, ("andrews", "newey_west", "linearmodels"))
            if self.bandwidth != "andrews" and WINDOWS[self.kernel].pilot_rate is None:
                raise ValueError(f"Newey and West give no bandwidth for the {self.kernel} kernel")
        elif not (isinstance(self.bandwidth, Real) and 0 <= self.bandwidth < math.inf):
            raise ValueError(
                f"bandwidth must be a number of at least 0, 'andrews' or 'newey_west', "
                f"not {self.bandwidth!r}"
            )

    def choose_bandwidth(self, h: Data, center: bool = False) -> float:
        """Return the bandwidth that these settings give for a series.

        Parameters
        ----------
        h : array or frame
            A row for each period.
        center : bool
            Subtract the columns' means first.
        """
        return float(fix_bandwidth(self, _read_series(h, center)[0]).bandwidth)


def bandwidth_for_lags(kernel: str, lags: float) -> float:
    """Return the bandwidth at which `lags` is the last lag with a weight."""
    return lags if HAC(kernel).kernel == "truncated" or lags == 0 else lags + 1


def from_linearmodels(kernel: str, bandwidth: float) -> float:
    """Translate linearmodels' bandwidth, which counts lags unless the kernel has no last one."""
    hac = HAC(kernel, bandwidth)
    if hac.kernel == "quadratic_spectral":
        return bandwidth
    return bandwidth_for_lags(kernel, int(bandwidth))


def fix_bandwidth(hac: HAC, series: Series, columns: Array | None = None) -> HAC:
    """Replace a rule by its number. The rule looks at the series times `columns`."""
    if not isinstance(hac.bandwidth, str):
        return hac
    rows, window = series.rows, WINDOWS[hac.kernel]
    if rows < 4 + hac.prewhiten:
        raise DataError(f"{rows} rows are too few to choose a bandwidth; give a number")
    columns = np.eye(series.width) if columns is None else columns
    if hac.prewhiten:
        series = series.innovations(_transition(series))
    with np.errstate(all="ignore"):
        if hac.bandwidth == "andrews":
            size = series.rows * _autoregressive_smoothness(series, columns, window.order)
        else:
            assert window.pilot_rate is not None
            pilot = (3 if hac.prewhiten else 4) * (rows / 100) ** window.pilot_rate
            lags = int(pilot) if hac.bandwidth == "newey_west" else math.ceil(pilot)
            size = rows * _smoothness(series.times(columns.sum(axis=1)), lags, window.order)
    if not math.isfinite(size):
        raise DataError(
            "no bandwidth can be chosen, as the series is constant, has a unit root or is not "
            "finite; give a number"
        )
    bandwidth = window.constant * size ** (1 / (2 * window.order + 1))
    if hac.bandwidth == "linearmodels":
        bandwidth = from_linearmodels(hac.kernel, min(math.ceil(bandwidth), rows - 1))
    return replace(hac, bandwidth=bandwidth)


def _autoregressive_smoothness(series: Series, columns: Array, order: int) -> float:
    """Return Andrews's alpha(order), from an AR(1) with an intercept for each column."""
    products, k = series.lag_products(), series.width
    products = products - np.outer(products[-1], products[-1]) / products[-1, -1]
    now, before = slice(k), slice(k, 2 * k)
    squares, cross, lagged = (
        np.einsum("ij,ij->j", columns, products[a, b] @ columns)
        for a, b in [(now, now), (now, before), (before, before)]
    )
    rho = np.divide(cross, lagged, out=np.zeros_like(cross), where=lagged > 0)
    variance = squares - rho * cross
    level = (variance / variance.max()) ** 2 / (1 - rho) ** 4
    bend = 2 * rho / ((1 - rho**2) if order == 1 else (1 - rho) ** 2)
    return float(level @ bend**2 / level.sum())


def _smoothness(u: Array, lags: int, order: int) -> float:
    """Return Newey and West's estimate of the same quantity."""
    covariances = np.array([u[j:] @ u[: len(u) - j] for j in range(min(lags, len(u) - 1) + 1)])
    level = 2 * covariances.sum() - covariances[0]
    return float(2 * np.arange(len(covariances)) ** order @ covariances / level) ** 2


def _transition(series: Series) -> Array:
    products, k = series.lag_products(), series.width
    inverse = core.invert(products[k:-1, k:-1].copy())
    if inverse is None:
        raise DataError("prewhitening needs finite columns that are not collinear")
    return products[:k, k:-1] @ inverse


def long_run_sum(series: Series, hac: HAC) -> Array:
    """Return n times the long-run covariance, at a bandwidth that is a number."""
    if not hac.prewhiten:
        return weighted_products(series, hac.kernel, float(hac.bandwidth))
    transition = _transition(series)
    if np.abs(np.linalg.eigvals(transition) - 1).min() < 1e-10:
        raise DataError("the series has a unit root, so it cannot be prewhitened")
    recolour = np.linalg.inv(np.eye(series.width) - transition)
    whitened = weighted_products(series.innovations(transition), hac.kernel, float(hac.bandwidth))
    return recolour @ whitened @ recolour.T


def _read_series(h: Data, center: bool) -> tuple[Series, list[str] | None]:
    columns = read_matrix(h, "h")
    if columns.rows == 0 or columns.width == 0:
        raise DataError("h is empty")
    series = Series.of(Table(columns.arrays, columns.rows))
    return series.centered() if center else series, columns.names


def long_run_covariance(
    h: Data,
    kernel: str = "bartlett",
    bandwidth: float | str = "andrews",
    center: bool = False,
    prewhiten: bool = False,
) -> Labelled:
    """Return the sum over all lags j of k(j / bandwidth) Gamma(j).

    Parameters
    ----------
    h : array or frame
        One row for each period. Gamma(j) is the sum of h[t] h[t - j]' divided by their number, n.
    kernel, bandwidth, prewhiten
        As in `HAC`.
    center : bool
        Subtract the mean first.
    """
    hac = HAC(kernel, bandwidth, prewhiten)
    # Checking the small result, not the data, saves a pass.
    with np.errstate(all="ignore"):
        series, names = _read_series(h, center)
        try:
            cov = long_run_sum(series, fix_bandwidth(hac, series)) / series.rows
            if not np.isfinite(cov).all():
                raise DataError("the products of h overflow")
        except DataError:
            source = MemorySource(series.window(0, series.rows))
            rows, columns = find_rows(source, lambda x: ~np.isfinite(x))
            if rows.any():
                where = place(rows, columns, names or list(range(series.width)), None)
                raise DataError(f"h has missing or infinite values in column {where}") from None
            raise
    return cov if names is None else label(cov, names, names)
