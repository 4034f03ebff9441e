from functools import partial

import pyfixest

from . import fixest_like

logit = partial(fixest_like.binary, pyfixest, "logit")
probit = partial(fixest_like.binary, pyfixest, "probit")
factors = partial(fixest_like.factors, pyfixest)
absorbed = partial(fixest_like.absorbing, pyfixest)
