"""The models under the names of statsmodels' formula interface."""

from .binary.model import Logit, Probit
from .choice.multinomial import MNLogit
from .counts.model import NegativeBinomial, Poisson
from .glm.linear import OLS, WLS
from .glm.model import GLM

logit = Logit.from_formula
probit = Probit.from_formula
mnlogit = MNLogit.from_formula
poisson = Poisson.from_formula
negativebinomial = NegativeBinomial.from_formula
glm = GLM.from_formula
ols = OLS.from_formula
wls = WLS.from_formula
