"""Thousands of small fits in compiled calls."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fastlogit._base.model import Model
from fastlogit._inference.covariance.choice import read_covariance
from fastlogit._models.iv.gmm import IVGMM, IVGMMCUE
from fastlogit._models.iv.liml import IVLIML
from fastlogit._models.iv.model import IV2SLS
from fastlogit._optimize.newton import MAXITER, TOL, check_settings
from fastlogit._util.errors import refuse_keywords
from fastlogit._util.types import Array, Data

from .many import iv_tests
from .many.covariance import Meat
from .many.fits import SampleFits
from .many.iv import OWN_OPTIONS, IVFits, IVOptions
from .many.likelihood import LikelihoodFits
from .many.plans import layout_of
from .many.samples import read_vector
from .many.tests import ManyTests

_WITHOUT_OFFSET = ("multinomial", "bivariate")


@dataclass(frozen=True)
class ManyFits:
    """The fits of `fit_many`, one a row. A fit that failed has NaN figures.

    Its tests read the arrays again, so leave those as they are. A pickle holds only the figures.

    Attributes
    ----------
    params, bse : array, (R, k)
        For `MNLogit`, (R, k, classes - 1).
    llf : array, (R,)
        None for models with instruments.
    converged : array of bool, (R,)
    status : array of str, (R,)
        "converged", "separation", "boundary", "singular", "missing class", "maxiter", "stalled"
        or "not finite".
    cov : array, (R, k, k)
    names : list of str
        The parameters' names in hypotheses, as in a single fit: a frame's, or const, x1 and so on.
    """

    params: Array
    bse: Array
    llf: Any
    converged: Array
    status: Array
    cov: Any = None
    names: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_source"}

    @property
    def _fits(self) -> SampleFits:
        if "_source" not in vars(self):
            raise ValueError("tests need the samples, which a copy or a pickle does not hold")
        fits: SampleFits = vars(self)["_source"]
        return fits

    @property
    def _iv_fits(self) -> IVFits:
        if not isinstance(self._fits, IVFits):
            raise TypeError("this test is for models with instruments")
        return self._fits

    def test(self, hypothesis: Any, method: str = "wald") -> ManyTests:
        """Test restrictions on each sample's parameters.

        Parameters
        ----------
        hypothesis : str, (R, r) or callable
            As for one fit. The LR and score tests take only linear ones.
        method : {"wald", "lr", "score"}
            Models with instruments, and discriminant analysis, have only the first.
        """
        return self._fits.test(hypothesis, method)

    def exogeneity_tests(self) -> dict[str, ManyTests]:
        """Return the tests of `IVResults.exogeneity_tests`, of all endogenous regressors."""
        classical = iv_tests.classical_exogeneity(self._iv_fits)
        tests = {name: make() for name, make in classical.items()}
        return tests | {"robust": iv_tests.robust_exogeneity(self._iv_fits)}

    def wu_hausman(self) -> ManyTests:
        """Return T2 of `exogeneity_tests`, without reading the rows again."""
        return iv_tests.classical_exogeneity(self._iv_fits)["T2"]()

    @property
    def j_stat(self) -> ManyTests:
        """Hansen's test of the surplus instruments, as for one fit."""
        return iv_tests.j_tests(self._iv_fits)


def _results_of(fits: SampleFits, equations: int | None = None) -> ManyFits:
    with np.errstate(all="ignore"):
        cov = fits.public_cov()
        params, errors = fits.params, np.sqrt(cov.diagonal(axis1=1, axis2=2))
    if equations is not None:
        params, errors = (each.reshape(len(cov), equations, -1).mT for each in (params, errors))
    converged = fits.status == "converged"
    results = ManyFits(params.copy(), errors, fits.llf, converged, fits.status, cov, fits.names)
    vars(results)["_source"] = fits
    return results


def _fit_with_instruments(
    kind: str,
    arrays: dict[str, Data],
    cov_type: str,
    settings: dict[str, Any],
    search: tuple[int, float],
) -> ManyFits:
    own = ("debiased", *OWN_OPTIONS[kind])
    of_covariances = ("clusters", "kernel", "bandwidth", "groups", "maxlags", "use_correction")
    known = [*own, *of_covariances, "endogenous", "instruments"]
    refuse_keywords(settings.keys() - known, known, f"fit_many of {kind}")
    arrays = arrays | {role: settings.get(role) for role in ("endogenous", "instruments")}
    options = IVOptions(**{key: settings[key] for key in own if key in settings})
    config = {key: settings[key] for key in of_covariances if key in settings}
    return _results_of(IVFits(kind, arrays, cov_type, config, options, search))


def fit_many(
    model: type[Model],
    endog: Data,
    exog: Data,
    *,
    offset: Data = None,
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    maxiter: int = MAXITER,
    tol: float = TOL,
    **settings: Any,
) -> ManyFits:
    """Fit one model to each of many samples, on all cores, with no Python between the fits.

    Parameters
    ----------
    model : class
        `Logit`, `Probit`, `CLogLog`, `LogLog`, `Poisson`, `NegativeBinomial`, `GLM`, `OLS`,
        `OrderedModel`, `MNLogit`, `Tobit`, `TruncatedRegression`, `BivariateLogit`, `IV2SLS`,
        `IVLIML`, `IVGMM`, `IVGMMCUE`, or `DiscriminantAnalysis` for two classes.
    endog : array, (R, n)
        The outcome. Classes are coded 0, 1 and so on. `BivariateLogit` takes a pair.
    exog : array, (R, n, k), or (n, k) if the samples share it
    offset : array, (R, n) or (n,), optional
    cov_type, cov_kwds : optional
        As for one fit, with the same default: "nonrobust", "HC0" to "HC3", "cluster" or "HAC",
        or linearmodels' names. All samples share the clusters, or the number of lags.
    maxiter : int
    tol : float
        The bound on the Newton decrement: about twice the likelihood still to be gained.
    **settings
        The model's own: `family`, `distr`, `base`, `lower`, `upper`, `exog2` or `association`.
        With instruments: `endogenous` and `instruments`, shaped like `exog` or for one column
        like `endog`; and `debiased`, `fuller`, `kappa`, `weight_type` and `center`.

    Returns
    -------
    ManyFits
        A separated or singular sample is flagged in its own row.
    """
    check_settings(maxiter, tol)
    if model in (IV2SLS, IVLIML, IVGMM, IVGMMCUE):
        if offset is not None:
            raise TypeError(f"{model.__name__} takes no offset")
        arrays = {"dependent": endog, "exog": exog}
        settings |= cov_kwds or {}
        return _fit_with_instruments(
            model.__name__, arrays, cov_type or "robust", settings, (maxiter, tol)
        )

    layout = layout_of(model, endog, exog, settings)
    if layout is None:
        raise TypeError(f"fit_many cannot fit {model!r}; its help lists the classes. Use simulate.")
    shape = layout.outcomes[0].shape
    if offset is not None:
        if layout.plan.loss in _WITHOUT_OFFSET or model.__name__ == "DiscriminantAnalysis":
            raise TypeError(f"in fit_many, {model.__name__} takes no offset")
        offset = read_vector(offset, "offset", shape)
    read = partial(read_covariance, cov_type=cov_type, keywords=cov_kwds, default="nonrobust")
    meat = Meat(read, shape[1], len(layout.names))
    return _results_of(LikelihoodFits(layout, offset, meat, maxiter, tol), layout.equations)
