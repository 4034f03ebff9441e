# The public names. Type checkers read this file, and so does `lazy_loader` at run time.

from . import families
from ._backend.backend import Backend, accelerate
from ._base.bootstrap import Bootstrap
from ._base.comparison import compare, plot_coefficients
from ._base.hausman import hausman
from ._base.results import Results
from ._data.constant import add_constant
from ._inference.covariance.hac import HAC, long_run_covariance
from ._inference.effects.margins import Margins
from ._inference.effects.prediction import LinearPrediction, Prediction
from ._inference.few_clusters.wild import WildBootstrapResult
from ._inference.testing.result import ContrastResult, TestResult
from ._inference.testing.sets import ConfidenceSet
from ._inference.testing.tables import independence_test
from ._models.binary.bivariate import BivariateLogit, BivariateResults
from ._models.binary.model import CLogLog, Logit, LogLog, Probit
from ._models.binary.results import BinaryResults
from ._models.choice.conditional import ConditionalLogit, ConditionalResults
from ._models.choice.multinomial import MNLogit, MultinomialResults
from ._models.choice.ordered import OrderedModel, OrderedResults
from ._models.counts.model import CountResults, NegativeBinomial, Poisson
from ._models.custom.gmm import GMM, GMMResults
from ._models.custom.m_estimator import MEstimator, MEstimatorResults
from ._models.custom.pseudo_ml import PseudoML, PseudoMLResults
from ._models.custom.rowwise import rowwise
from ._models.discriminant.efficiency import efron_efficiency
from ._models.discriminant.logit_vs_da import LogitVsDA, logit_vs_da
from ._models.discriminant.model import DiscriminantAnalysis
from ._models.discriminant.results import DiscriminantResults
from ._models.glm.grouped import GroupedLogit, GroupedResults
from ._models.glm.linear import OLS, WLS
from ._models.glm.linear_results import LinearResults
from ._models.glm.model import GLM
from ._models.glm.results import GLMResults
from ._models.iv.exogeneity import ExogeneityTests
from ._models.iv.first_stage import FirstStage
from ._models.iv.gmm import IVGMM, IVGMMCUE
from ._models.iv.gmm_results import IVGMMResults
from ._models.iv.liml import IVLIML, IVLIMLResults
from ._models.iv.model import IV2SLS
from ._models.iv.results import IVResults
from ._models.limited.model import LimitedResults, Tobit, TruncatedRegression
from ._models.limited.truncated_normal import (
    inverse_mills_ratio,
    truncated_normal_mean,
    truncated_normal_variance,
)
from ._models.shortcuts import glm, logit, mnlogit, negativebinomial, ols, poisson, probit, wls
from ._models.systems.logit_results import ConfidenceRegion, SURLogitResults
from ._models.systems.sur import SUR, SURResults
from ._models.systems.sur_logit import SURLogit
from ._saving.files import load
from ._studies.batch import ManyFits, fit_many
from ._studies.invariance import InvarianceCheck, invariance_check
from ._studies.many.tests import ManyTests
from ._studies.simulate import simulate
from ._studies.stepwise import Selection, stepwise
from ._studies.summaries import plot_power, plot_size, rejection_rates, summarize_estimates
from ._util.errors import (
    BoundaryWarning,
    CollinearityError,
    ConvergenceWarning,
    DataError,
    InferenceWarning,
    SeparationWarning,
)
from ._util.summary import Summary
from ._util.threads import get_num_threads, set_num_threads, show_config

__version__: str

__all__ = [
    "GLM",
    "GMM",
    "HAC",
    "IV2SLS",
    "IVGMM",
    "IVGMMCUE",
    "IVLIML",
    "OLS",
    "SUR",
    "WLS",
    "Backend",
    "BinaryResults",
    "BivariateLogit",
    "BivariateResults",
    "Bootstrap",
    "BoundaryWarning",
    "CLogLog",
    "CollinearityError",
    "ConditionalLogit",
    "ConditionalResults",
    "ConfidenceRegion",
    "ConfidenceSet",
    "ContrastResult",
    "ConvergenceWarning",
    "CountResults",
    "DataError",
    "DiscriminantAnalysis",
    "DiscriminantResults",
    "ExogeneityTests",
    "FirstStage",
    "GLMResults",
    "GMMResults",
    "GroupedLogit",
    "GroupedResults",
    "IVGMMResults",
    "IVLIMLResults",
    "IVResults",
    "InferenceWarning",
    "InvarianceCheck",
    "LimitedResults",
    "LinearPrediction",
    "LinearResults",
    "LogLog",
    "Logit",
    "LogitVsDA",
    "MEstimator",
    "MEstimatorResults",
    "MNLogit",
    "ManyFits",
    "ManyTests",
    "Margins",
    "MultinomialResults",
    "NegativeBinomial",
    "OrderedModel",
    "OrderedResults",
    "Poisson",
    "Prediction",
    "Probit",
    "PseudoML",
    "PseudoMLResults",
    "Results",
    "SURLogit",
    "SURLogitResults",
    "SURResults",
    "Selection",
    "SeparationWarning",
    "Summary",
    "TestResult",
    "Tobit",
    "TruncatedRegression",
    "WildBootstrapResult",
    "accelerate",
    "add_constant",
    "compare",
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
    "plot_coefficients",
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
