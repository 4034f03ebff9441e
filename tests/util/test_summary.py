from xml.etree import ElementTree

import pandas as pd

import fastlogit as fl
from tests import datasets

NAMES = ["<b>", "a_b & c%", "größe", "[$x$]"]


def summary():
    y, x = datasets.binary()
    return fl.Logit(pd.Series(y, name="<i>#y"), pd.DataFrame(x, columns=NAMES)).fit().summary()


def test_text_is_aligned_and_holds_the_figures():
    fit = fl.logit(datasets.BINARY["mroz"], datasets.load("mroz")).fit()
    lines = str(fit.summary()).splitlines()
    assert max(map(len, lines)) == 78
    row = next(line for line in lines if line.startswith("educ"))
    assert row.split() == ["educ", "0.2212", "0.0434", "5.091", "0.000", "0.1360", "0.3063"]


def test_names_stay_text_in_html():
    page = ElementTree.fromstring(summary()._repr_html_())
    assert {"<i>#y", *NAMES} <= {"".join(cell.itertext()) for cell in page.iter()}
    assert not {"b", "i"} & {element.tag for element in page.iter()}


def test_names_stay_text_in_latex():
    latex = summary().as_latex()
    for name in (r"\textless{}b\textgreater{}", r"a\_b \& c\%", "größe", r"{[}\$x\${]}"):
        assert f"\n{name} & " in latex
    assert r"\#y" in latex
