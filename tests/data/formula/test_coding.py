"""The columns of terms equal formulaic's own, in name, order and value."""

import formulaic
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fastlogit._data.collect import read_sample
from fastlogit._data.formula.parse import FormulaData
from fastlogit._data.inputs import gather_inputs
from tests import factors

FACTORS = [
    "a",
    "I(b**2)",
    "sex",
    "g",
    "C(year)",
    "C(w, Treatment(2))",
    "C(yes, contr.SAS)",
    "C(also, levels=[1, 0])",
    "C(grade, Sum)",
    "C(firm % 3, spans_intercept=False)",
    "C(w > 0)",
    "poly(z1, 2)",
    "bs(z2, df=4, include_intercept=True)",
]
terms = st.lists(st.sampled_from(FACTORS), min_size=1, max_size=3, unique=True).map(":".join)


@settings(max_examples=120)
@given(st.lists(terms, min_size=1, max_size=4), st.sampled_from("01"))
def test_any_terms(chosen, intercept):
    data = factors.frame(60)
    right = " + ".join([intercept, *chosen])
    expected = formulaic.model_matrix(right, data)
    formula = FormulaData(f"latent ~ {right}", data, None)
    _, parsed = formula.parse(f"latent ~ {right}")
    if expected.shape[1]:
        sample = read_sample(gather_inputs({"exog": formula.request(parsed, [])}, {}))
        assert sample.column_names() == list(expected.columns)
        np.testing.assert_allclose(sample.read(range(sample.width)), expected, 1e-12, 1e-14)
