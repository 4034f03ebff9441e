"""Fast discrete-choice models and specification tests.

The names here are public. Modules that start with an underscore are not.
"""

from . import (
    _core,  # noqa: F401  # first, so that an unbuilt checkout says so at once
    families,
)
from ._data.columns import add_constant
from ._engine.rowwise import rowwise
from ._errors import (
    BoundaryWarning,
    CollinearityError,
    ConvergenceWarning,
    DataError,
    InferenceWarning,
    SeparationWarning,
)
from ._inference.contrast import hausman
from ._inference.discriminant import efron_efficiency
from ._inference.hac import HAC, long_run_covariance
from ._inference.tables import independence_test
from ._inference.truncated_normal import (
    inverse_mills_ratio,
    truncated_normal_mean,
    truncated_normal_variance,
)
from ._inference.verdict import TestResult
from ._models.binary import CLogLog, Logit, LogLog, Probit
from ._models.bivariate import BivariateLogit
from ._models.counts import NegativeBinomial, Poisson
from ._models.discriminant import DiscriminantAnalysis
from ._models.glm import GLM
from ._models.gmm import GMM, MEstimator
from ._models.grouped import GroupedLogit
from ._models.iv import IV2SLS
from ._models.iv_gmm import IVGMM, IVGMMCUE
from ._models.limited import Tobit, TruncatedRegression
from ._models.linear import OLS, WLS
from ._models.multinomial import MNLogit
from ._models.ordered import OrderedModel
from ._models.pseudo_ml import PseudoML
from ._models.stepwise import stepwise
from ._models.sur import SUR
from ._models.sur_logit import SURLogit
from ._saving import moved as _moved
from ._saving.files import _unpickle, load  # noqa: F401  # pickles name the first
from ._simulation.batch import fit_many
from ._simulation.invariance import invariance_check
from ._simulation.logit_vs_da import logit_vs_da
from ._simulation.simulate import simulate
from ._simulation.summaries import plot_power, plot_size, rejection_rates, summarize_estimates
from ._threads import get_num_threads, set_num_threads, show_config

__version__ = "0.1.0"

_moved.install()

logit = Logit.from_formula
probit = Probit.from_formula
mnlogit = MNLogit.from_formula
poisson = Poisson.from_formula
negativebinomial = NegativeBinomial.from_formula
glm = GLM.from_formula
ols = OLS.from_formula
wls = WLS.from_formula

__all__ = [
    "GLM",
    "GMM",
    "HAC",
    "IV2SLS",
    "IVGMM",
    "IVGMMCUE",
    "OLS",
    "SUR",
    "WLS",
    "BivariateLogit",
    "BoundaryWarning",
    "CLogLog",
    "CollinearityError",
    "ConvergenceWarning",
    "DataError",
    "DiscriminantAnalysis",
    "GroupedLogit",
    "InferenceWarning",
    "LogLog",
    "Logit",
    "MEstimator",
    "MNLogit",
    "NegativeBinomial",
    "OrderedModel",
    "Poisson",
    "Probit",
    "PseudoML",
    "SURLogit",
    "SeparationWarning",
    "TestResult",
    "Tobit",
    "TruncatedRegression",
    "add_constant",
    "efron_efficiency",
    "families",
    "fit_many",
    "get_num_threads",
    "glm",
    "hausman",
    "independence_test",
    "invariance_check",
    "inverse_mills_ratio",
    "load",
    "logit",
    "logit_vs_da",
    "long_run_covariance",
    "mnlogit",
    "negativebinomial",
    "ols",
    "plot_power",
    "plot_size",
    "poisson",
    "probit",
    "rejection_rates",
    "rowwise",
    "set_num_threads",
    "show_config",
    "simulate",
    "stepwise",
    "summarize_estimates",
    "truncated_normal_mean",
    "truncated_normal_variance",
    "wls",
]
