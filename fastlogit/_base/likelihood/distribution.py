"""The distribution function and density behind a binary or ordered model."""

import numpy as np

from fastlogit._core import Table, core
from fastlogit._estimation.basis import unchanged_packing
from fastlogit._estimation.kernel import Kernel
from fastlogit._util.types import Array, Data

# Stands for an infinite linear predictor, whose product with a probability of 0 would be NaN.
_FAR_OUT = 1e10


def _cdf_and_pdf(link: str, index: Data) -> tuple[Array, Array]:
    """Return a binary link's distribution function and density, in the shape of `index`."""
    eta = np.clip(np.asarray(index, dtype=float), -_FAR_OUT, _FAR_OUT)
    if eta.size == 0:
        return eta, eta
    kernel = Kernel(link, unchanged_packing(1), [[0]], outcomes=[1], transform="exp")
    cdf, pdf, _ = core.row_terms(kernel, Table([eta.ravel(), np.ones(())], eta.size), np.ones(1), 1)
    return cdf.reshape(eta.shape)[()], pdf.reshape(eta.shape)[()]


class LinkDistribution:
    """The methods of a model in which a probability is F at a linear predictor."""

    @property
    def _distribution(self) -> str:
        """The name of the compiled loss of F."""
        raise NotImplementedError

    def cdf(self, X: Data) -> Array:
        """Return the distribution function F, which turns a linear predictor into a probability.

        Parameters
        ----------
        X : float or array
            Values of the linear predictor.
        """
        return _cdf_and_pdf(self._distribution, X)[0]

    def pdf(self, X: Data) -> Array:
        """Return the density, which is the derivative of `cdf`.

        Parameters
        ----------
        X : float or array
            Values of the linear predictor.
        """
        return _cdf_and_pdf(self._distribution, X)[1]
