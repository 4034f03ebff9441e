import numpy as np
import pytest

import fastlogit as fl
from fastlogit._util.replications import generator
from tests import zoo
from tests.checks import close


def firms():
    return zoo.frame().eval("firm = firm % 12")


def test_a_draw_without_some_firms_still_gives_the_slope():
    data = firms()
    with pytest.warns(fl.InferenceWarning, match="lacked the rows that identify 'Intercept'"):
        boot = fl.ols("latent ~ a + C(firm)", data).fit().bootstrap(30, 0, groups="firm")
    assert boot.failed == 0
    ids = data.firm.unique()
    for j, found in boot.draws.iterrows():
        drawn = ids[generator(0, j).integers(12, size=12)]
        rows = data.set_index("firm").loc[drawn].reset_index()
        expected = fl.ols("latent ~ a + C(firm)", rows).fit().params
        # Without the base firm, the intercept and the dummies would mean something else.
        expected = expected if 0 in drawn else expected[["a"]]
        assert found.dropna().index.equals(expected.index)
        close(found.dropna(), expected)
    close(boot.bse, boot.draws.std())
    close(np.diag(boot.cov_params()), boot.bse**2)
    assert np.isfinite(boot.conf_int()).all(axis=None)


@pytest.mark.filterwarnings("ignore::fastlogit.InferenceWarning")
@pytest.mark.parametrize("name", ["logit", "ordered_logit", "multinomial", "tobit", "2sls", "sur"])
def test_other_models_with_dummies_for_their_clusters(name):
    fit = zoo.MODELS[name](firms(), "a + C(firm)").fit()
    boot = fit.bootstrap(40, 0, groups="firm")
    slope = zoo.about(fit, "a")[0]
    assert boot.failed == 0
    assert 0.4 < slope @ zoo.flat(boot.bse) / (slope @ zoo.flat(fit.bse)) < 2
