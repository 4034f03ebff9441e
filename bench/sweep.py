"""Fit every likelihood model to real tables, and list the fits that a rival beats.

Usage: python -m bench.sweep [tables [seed]]

The rivals are statsmodels, R if it is installed, and searches from other starts. A fit is beaten if
a rival converges to a higher likelihood, or at all where fastlogit's search fails. Finding that no
finite estimate exists, as under separation, is no failure.
"""

import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

import fastlogit as fl

from .sweep_cases import cases_of, tables

STARTS = 6
# A rival must be higher by this much, plus this share, in log-likelihood.
MARGIN = 1e-3
RELATIVE_MARGIN = 1e-8
# The mean 1 / eta can pass through infinity between any two rows, and fit an outlier there. Each
# such place is a local maximum, and no search finds them all. These are listed, but are no failure.
HAS_POLES = "gaussian inverse"
DIAGNOSED = ("separation", "boundary", "edge")


def merit(results):
    """Return minus half the deviance if the model has one, and else the log-likelihood."""
    if hasattr(results, "ssr"):
        return -results.ssr / results.centered_tss * results.nobs / 2
    return -results.deviance / 2 if hasattr(results, "deviance") else results.llf


def by_other_starts(model, fit):
    rng = np.random.default_rng(0)
    params = np.ravel(fit.params, order="F")
    found = [np.nan]
    for _ in range(STARTS):
        with suppress(ValueError):  # a start may be out of range
            start = params * rng.lognormal(0, rng.choice([0.1, 1]), len(params)) * rng.random()
            other = model.fit(start, maxiter=300)
            found.append(merit(other) if other.converged else np.nan)
    return np.nanmax(found)


def by_statsmodels(model):
    """Judge its estimate by our likelihood, as it clips means and probabilities in its own."""
    y, x = (model.endog, model.exog) if not isinstance(model, fl.BivariateLogit) else (None, None)
    discrete = {"Logit", "Probit", "Poisson", "MNLogit", "NegativeBinomial"}
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        if isinstance(model, fl.GLM):
            link = getattr(sm.families.links, type(model.family.link).__name__)()
            fit = sm.GLM(y, x, getattr(sm.families, type(model.family).__name__)(link)).fit()
            return merit(model.fit(fit.params, maxiter=0)) if fit.converged else np.nan
        if type(model).__name__ in discrete:
            fit = getattr(sm, type(model).__name__)(y, x).fit(disp=False, maxiter=100)
            return model.loglike(fit.params) if fit.mle_retvals["converged"] else np.nan
    return np.nan


def run(table, case, folder, number):
    """Return a row of the report, and leave the case's data in a folder for R."""
    row = {"table": table, "model": case.name, "formula": case.formula}
    try:
        model = case.kind.from_formula(case.formula, case.data, collinear="drop", **case.keywords)
    except fl.DataError as error:
        return row | {"status": "refused", "cause": str(error)}
    try:
        fit = model.fit()
    except ValueError as error:
        return row | {"status": "error", "cause": str(error)}
    row |= {
        "status": fit.mle_retvals["status"],
        "ours": merit(fit),
        "unit": getattr(fit, "scale", 1) if hasattr(fit, "deviance") else 1,
        "starts": by_other_starts(model, fit),
        "statsmodels": by_statsmodels(model),
    }
    if case.in_r is not None:
        x = fl.add_constant(model.exog) if case.kind is fl.OrderedModel else model.exog
        np.column_stack([model.endog, x]).tofile(folder / str(number))
        kind, link = case.in_r
        # R's deviance is that of a perfect fit away from the log-likelihood.
        shift = 0 if case.kind is not fl.Poisson else fit.llf + (fit.resid_dev**2).sum() / 2
        row |= {"file": number, "kind": kind, "link": link, "shift": shift}
        row |= {"rows": len(x), "columns": 1 + x.shape[1], "limit": case.keywords.get("lower", 0)}
    return row


def by_r(report, folder):
    if shutil.which("Rscript") is None:
        print("R is not installed, so it takes no part.")
        return np.nan
    cases = report.dropna(subset="file").astype({"file": int})
    cases[["file", "kind", "link", "rows", "columns", "limit"]].to_csv(folder / "cases.csv")
    subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
    return cases["shift"] + pd.read_csv(folder / "cases.csv").merit.to_numpy()


def sweep(count, seed):
    with tempfile.TemporaryDirectory() as name:
        rows = []
        for table in islice(tables(seed), count):
            for case in cases_of(*table):
                rows.append(run(table[0], case, Path(name), len(rows)))
        report = pd.DataFrame(rows)
        report["R"] = by_r(report, Path(name))
    rivals = report[["starts", "statsmodels", "R"]].max(axis=1)
    report["gain"] = (rivals - report.ours) / report.unit.where(report.unit > 0, 1)
    is_lower = report.gain > MARGIN + RELATIVE_MARGIN * (report.ours / report.unit).abs()
    has_failed = ~report.status.isin(["converged", "refused", *DIAGNOSED])
    report["beaten"] = is_lower | (has_failed & rivals.notna()) | (report.status == "error")
    return report


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, seed = [*map(int, sys.argv[1:]), *(120, 0)[len(sys.argv) - 1 :]]
    report = sweep(count, seed)
    print(pd.crosstab(report.model, report.status, margins=True))
    shown = ["table", "model", "formula", "status", "ours", "starts", "statsmodels", "R", "gain"]
    print(
        f"\nBeaten: {report.beaten.sum()} of {len(report)} fits on {report.table.nunique()} tables"
    )
    if report.beaten.any():
        print(report.loc[report.beaten, shown].to_string())
    sys.exit(int((report.beaten & (report.model != HAS_POLES)).any()))
