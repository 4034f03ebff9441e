import numpy as np
from ivmodels import KClass
from ivmodels.tests import inverse_anderson_rubin_test


def weak_set(y, exog, endog, z):
    controls = exog[:, 1:]

    def call():
        KClass(kappa="tsls").fit(X=endog, y=y, Z=z, C=controls)
        found = inverse_anderson_rubin_test(z, endog[:, :1], y, W=endog[:, 1:], C=controls)
        return np.sort(found._boundary(), axis=None), [1, 1]

    return call
