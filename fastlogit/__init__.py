"""Fast discrete-choice models and specification tests.

The names here are public. Modules that start with an underscore are not.
"""

from . import _core, families  # noqa: F401  # first, so that an unbuilt checkout says so at once
from ._base.hausman import hausman
from ._data.columns import add_constant
from ._inference.covariance.hac import HAC, long_run_covariance
from ._inference.testing.result import TestResult
from ._inference.testing.tables import independence_test
from ._models.binary.bivariate import BivariateLogit
from ._models.binary.model import CLogLog, Logit, LogLog, Probit
from ._models.choice.multinomial import MNLogit
from ._models.choice.ordered import OrderedModel
from ._models.counts.model import NegativeBinomial, Poisson
from ._models.custom.gmm import GMM
from ._models.custom.m_estimator import MEstimator
from ._models.custom.pseudo_ml import PseudoML
from ._models.custom.rowwise import rowwise
from ._models.discriminant.efficiency import efron_efficiency
from ._models.discriminant.logit_vs_da import logit_vs_da
from ._models.discriminant.model import DiscriminantAnalysis
from ._models.glm.grouped import GroupedLogit
from ._models.glm.linear import OLS, WLS
from ._models.glm.model import GLM
from ._models.iv.gmm import IVGMM, IVGMMCUE
from ._models.iv.model import IV2SLS
from ._models.limited.model import Tobit, TruncatedRegression
from ._models.limited.truncated_normal import (
    inverse_mills_ratio,
    truncated_normal_mean,
    truncated_normal_variance,
)
from ._models.systems.sur import SUR
from ._models.systems.sur_logit import SURLogit
from ._saving import moved as _moved
from ._saving.files import _unpickle, load  # noqa: F401  # pickles name the first
from ._studies.batch import fit_many
from ._studies.invariance import invariance_check
from ._studies.simulate import simulate
from ._studies.stepwise import stepwise
from ._studies.summaries import plot_power, plot_size, rejection_rates, summarize_estimates
from ._util.errors import (
    BoundaryWarning,
    CollinearityError,
    ConvergenceWarning,
    DataError,
    InferenceWarning,
    SeparationWarning,
)
from ._util.threads import get_num_threads, set_num_threads, show_config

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
