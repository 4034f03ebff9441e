import numpy as np
import pandas as pd
import statsmodels.api as sm
from wildboottest.wildboottest import wildboottest


def wild(y, x, groups):
    frame = pd.DataFrame(x).add_prefix("x")

    def call():
        model = sm.OLS(pd.Series(y), frame)
        table = wildboottest(model, B=9999, cluster=groups, param="x1", seed=0, show=False)
        return np.array(table.statistic, float), [1]

    return call
