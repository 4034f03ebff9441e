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
# An AR(1) with an intercept loses a row to the lag, and needs three more to leave a residual.
_LEAST_ROWS = 4
# A VAR(1) with an eigenvalue this near to 1 cannot be undone, as I - A is all but singular.
_UNIT_ROOT_TOLERANCE = 1e-10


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
                f"bandwidth must be a number of at least 0, 'andrews', 'newey_west' or "
                f"'linearmodels', not {self.bandwidth!r}"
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
        series, _ = _read_series(h, center)
        return float(fix_bandwidth(self, series).bandwidth)


def bandwidth_for_lags(kernel: str, lags: float) -> float:
    """Return the bandwidth at which `lags` is the last lag with a weight."""
    if HAC(kernel).kernel == "truncated" or lags == 0:
        return lags
    return lags + 1


def from_linearmodels(kernel: str, bandwidth: float) -> float:
    """Translate linearmodels' bandwidth, which counts lags unless the kernel has no last one."""
    hac = HAC(kernel, bandwidth)
    if hac.kernel == "quadratic_spectral":
        return bandwidth
    return bandwidth_for_lags(kernel, int(bandwidth))


def fix_bandwidth(hac: HAC, series: Series, columns: Array | None = None) -> HAC:
    """Replace a bandwidth rule by the number that it gives for the series times `columns`."""
    if not isinstance(hac.bandwidth, str):
        return hac
    rows = series.rows  # before prewhitening drops one
    least_rows = _LEAST_ROWS + 1 if hac.prewhiten else _LEAST_ROWS
    if rows < least_rows:
        raise DataError(f"{rows} rows are too few to choose a bandwidth; give a number")
    if columns is None:
        columns = np.eye(series.width)
    if hac.prewhiten:
        series = series.innovations(_fit_var1(series))
    window = WINDOWS[hac.kernel]
    with np.errstate(all="ignore"):
        if hac.bandwidth == "andrews":
            n_alpha = series.rows * _andrews_alpha(series, columns, window.order)
        else:
            combined = series.times(columns.sum(axis=1))
            n_alpha = rows * _newey_west_alpha(combined, _pilot_lags(hac, rows), window.order)
    if not math.isfinite(n_alpha):
        raise DataError(
            "no bandwidth can be chosen, as the series is constant, has a unit root or is not "
            "finite; give a number"
        )
    bandwidth = window.constant * n_alpha ** (1 / (2 * window.order + 1))
    if hac.bandwidth == "linearmodels":
        bandwidth = from_linearmodels(hac.kernel, min(math.ceil(bandwidth), rows - 1))
    return replace(hac, bandwidth=bandwidth)


def _andrews_alpha(series: Series, columns: Array, order: int) -> float:
    """Return Andrews's alpha(q) for q = order, from an AR(1) with an intercept for each column.

    With f a column's spectral density at zero, and f_q its generalised q-th derivative there,
    alpha(q) = sum(f^2 (f_q / f)^2) / sum(f^2).
    """
    products = series.lag_products()
    # The last row and column belong to the intercept, which this partials out.
    products = products - np.outer(products[-1], products[-1]) / products[-1, -1]
    current = slice(series.width)
    lagged = slice(series.width, 2 * series.width)

    def by_column(block: Array) -> Array:
        """Return the diagonal of columns' @ block @ columns."""
        return np.einsum("ij,ij->j", columns, block @ columns)

    squares = by_column(products[current, current])
    cross = by_column(products[current, lagged])
    lagged_squares = by_column(products[lagged, lagged])
    rho = np.divide(cross, lagged_squares, out=np.zeros_like(cross), where=lagged_squares > 0)
    residual_squares = squares - rho * cross
    # The common scale cancels; taking it out keeps the square from overflowing.
    density_squared = (residual_squares / residual_squares.max()) ** 2 / (1 - rho) ** 4
    denominator = 1 - rho**2 if order == 1 else (1 - rho) ** 2
    relative_derivative = 2 * rho / denominator
    return float(density_squared @ relative_derivative**2 / density_squared.sum())


def _pilot_lags(hac: HAC, rows: int) -> int:
    """Return the number of autocovariances that Newey and West's rule looks at."""
    rate = WINDOWS[hac.kernel].pilot_rate
    assert rate is not None
    lags_at_100_rows = 3 if hac.prewhiten else 4
    lags = lags_at_100_rows * (rows / 100) ** rate
    return int(lags) if hac.bandwidth == "newey_west" else math.ceil(lags)


def _newey_west_alpha(u: Array, lags: int, order: int) -> float:
    """Return Newey and West's alpha(q) = (sum |j|^q gamma(j) / sum gamma(j))^2, for |j| <= lags."""
    lags = min(lags, len(u) - 1)
    autocovariances = np.array([u[j:] @ u[: len(u) - j] for j in range(lags + 1)])
    density = 2 * autocovariances.sum() - autocovariances[0]
    derivative = 2 * np.arange(lags + 1) ** order @ autocovariances
    return float(derivative / density) ** 2


def _fit_var1(series: Series) -> Array:
    """Return the least-squares A in x[t] = A x[t - 1] + e[t]."""
    products = series.lag_products()
    current = slice(series.width)
    lagged = slice(series.width, 2 * series.width)
    inverse = core.invert(products[lagged, lagged].copy())
    if inverse is None:
        raise DataError("prewhitening needs finite columns that are not collinear")
    return products[current, lagged] @ inverse


def long_run_sum(series: Series, hac: HAC) -> Array:
    """Return n times the long-run covariance, at a bandwidth that is a number."""
    if not hac.prewhiten:
        return weighted_products(series, hac.kernel, float(hac.bandwidth))
    transition = _fit_var1(series)
    if np.abs(np.linalg.eigvals(transition) - 1).min() < _UNIT_ROOT_TOLERANCE:
        raise DataError("the series has a unit root, so it cannot be prewhitened")
    recolour = np.linalg.inv(np.eye(series.width) - transition)
    whitened = weighted_products(series.innovations(transition), hac.kernel, float(hac.bandwidth))
    return recolour @ whitened @ recolour.T


def _read_series(h: Data, center: bool) -> tuple[Series, list[str] | None]:
    """Return a user's series, and its columns' names if it has any."""
    columns = read_matrix(h, "h")
    if columns.rows == 0 or columns.width == 0:
        raise DataError("h is empty")
    series = Series.of(Table(columns.arrays, columns.rows))
    if center:
        series = series.centered()
    return series, columns.names


def _check_finite(series: Series, names: list[str] | None) -> None:
    """Refuse a series with missing or infinite values, and say where they are."""
    source = MemorySource(series.window(0, series.rows))
    rows, columns = find_rows(source, lambda x: ~np.isfinite(x))
    if rows.any():
        where = place(rows, columns, names or list(range(series.width)), None)
        raise DataError(f"h has missing or infinite values in column {where}") from None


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
            _check_finite(series, names)
            raise
    return cov if names is None else label(cov, names, names)
