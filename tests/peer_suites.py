"""Run statsmodels' and linearmodels' own tests, from their wheels, with fastlogit's classes.

Usage: python -m tests.peer_suites [pytest options]. It prints the counts for each file, and with
-v each failure. Tests that build a class which fastlogit does not replace are left out.

It fails if a file has fewer passes or more failures than the table in docs/compatibility.md.
"""

import importlib
import re
import sys
from collections import Counter, defaultdict
from contextlib import nullcontext
from pathlib import Path

import pytest

import fastlogit as fl
from fastlogit._base.likelihood.model import LikelihoodModel
from fastlogit._base.model import Model

REPLACED = {
    "statsmodels.discrete.discrete_model": "Logit Probit MNLogit Poisson NegativeBinomial",
    "statsmodels.miscmodels.ordinal_model": "OrderedModel",
    "statsmodels.api": "Logit Probit MNLogit Poisson NegativeBinomial",
    "statsmodels.formula.api": "logit probit mnlogit poisson negativebinomial",
    "linearmodels.iv": "IV2SLS IVGMM IVGMMCUE",
    "linearmodels.iv.model": "IV2SLS IVGMM IVGMMCUE",
    "linearmodels": "IV2SLS IVGMM IVGMMCUE",
}
FILES = [
    "statsmodels.discrete.tests.test_discrete",
    "statsmodels.discrete.tests.test_sandwich_cov",
    "statsmodels.discrete.tests.test_margins",
    "statsmodels.miscmodels.tests.test_ordinal_model",
    *(
        f"linearmodels.tests.iv.test_{name}"
        for name in ("against_stata", "model", "postestimation", "formulas", "results")
    ),
]
LEFT_OUT = {
    "L1 fits": r"L1|_l1|regularized|SweepAlphaL1",
    "models that fastlogit lacks": r"NB1|NBP|nb1|Geometric|geometric|GeneralizedPoisson|"
    r"NegativeBinomialP|NegBinP|negbinp|(?i:liml)|Cloglog|CLogLog|jive",
    "exact summary text": r"summary|_repr|compare",
}


class Counts:
    def __init__(self):
        self.counts, self.failures, self.used = defaultdict(Counter), [], set()

    def pytest_collection_modifyitems(self, items):
        for item in list(items):
            reasons = [
                why
                for why, pattern in LEFT_OUT.items()
                if re.search(pattern, item.nodeid.split("::", 1)[1])
            ]
            if reasons:
                self.counts[item.path.name][f"left out: {reasons[0]}"] += 1
                items.remove(item)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item):
        report = yield
        if report.failed or report.skipped or report.when == "call":
            scope = (
                item.cls
                or (
                    getattr(item, "callspec", None)
                    and tuple(map(str, item.callspec.params.values()))
                )
                or item
            )
            if BUILT:
                self.used.add(scope)
            BUILT.clear()
            outcome = (
                report.outcome
                if scope in self.used or report.failed
                else "left out: builds none of the classes"
            )
            self.counts[item.path.name][outcome] += 1
            if report.failed:
                self.failures.append(
                    (
                        item.nodeid.split("/")[-1],
                        getattr(report.longrepr, "reprcrash", report.longrepr),
                    )
                )
        return report


BUILT = []
TUNING = re.compile(
    r"\w+tol|niter\w*|min_method|minimizer|seed|stepsize|interval|m|factr|warn_convergence"
    r"|loglike_and_score"
)


def adapt():
    """Let tests past two deliberate differences, so that their numbers are still checked."""
    fit, warns = fl.Logit.fit, pytest.warns

    def untuned(model, *arguments, **keywords):
        return fit(
            model, *arguments, **{k: v for k, v in keywords.items() if not TUNING.fullmatch(k)}
        )

    LikelihoodModel.fit = untuned
    pytest.warns = lambda kind, **more: (
        nullcontext() if kind is DeprecationWarning else warns(kind, **more)
    )


def documented_counts():
    """Return the passes and failures of each file, as the docs give them."""
    page = (Path(__file__).parents[1] / "docs" / "compatibility.md").read_text()
    rows = re.findall(r"`(test_\w+)` \| (\d+) \| (\d+) \|", page.replace(",", ""))
    return {f"{file}.py": (int(passed), int(failed)) for file, passed, failed in rows}


def shortfalls(counts):
    """Return a line for each file that does worse than the docs say, or did not run."""
    documented = documented_counts()
    lines = []
    for module in FILES:
        file = module.rpartition(".")[2] + ".py"
        passed, failed = documented[file]
        found = counts.get(file, Counter())
        if not found or found["passed"] < passed or found["failed"] > failed:
            lines.append(
                f"{file}: {found['passed']} passed and {found['failed']} failed, "
                f"but the docs give {passed} and {failed}"
            )
    return lines


def main():
    inputs = Model._inputs

    def counted(model, *arguments, **keywords):
        BUILT.append(model)
        return inputs(model, *arguments, **keywords)

    Model._inputs = counted
    modules = {importlib.import_module(module): names for module, names in REPLACED.items()}
    for module, names in modules.items():
        for name in names.split():
            setattr(module, name, getattr(fl, name))
    adapt()
    plugin = Counts()
    options = [
        "-q",
        "--tb=no",
        "--no-summary",
        "-Wignore",
        "-p",
        "no:cacheprovider",
        "-c",
        "/dev/null",
        "--rootdir",
        sys.prefix,
    ]
    for package in ("statsmodels", "linearmodels"):  # their pytest options clash in one run
        files = [file for file in FILES if file.startswith(package)]
        pytest.main(
            [*options, "--pyargs", *files, *(a for a in sys.argv[1:] if a != "-v")], [plugin]
        )
    for name, crash in plugin.failures if "-v" in sys.argv else ():
        print("FAILED", name, "|", " ".join(str(getattr(crash, "message", crash)).split())[:160])
    for file, counts in plugin.counts.items():
        print(file, dict(sorted(counts.items())))
    sys.exit("\n".join(shortfalls(plugin.counts)) or None)


if __name__ == "__main__":
    main()
