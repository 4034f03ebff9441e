"""Run the peers' own tests, from their wheels, with `accelerate()` on.

Usage: python -m tests.peer_suites [statsmodels] [linearmodels] [sklearn]

It fails if a test that passes with the backend off fails with it on, unless
`tests/peer_differences.py` gives the reason; or if too few fits are accelerated.
This module is also the pytest plugin that switches the backend on, and records the outcomes.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from importlib import import_module
from itertools import chain
from pathlib import Path

import fastlogit as fl

from .peer_differences import DIFFERENCES

FILES = {
    "statsmodels": [
        "discrete/tests/test_conditional.py",
        "discrete/tests/test_constrained.py",
        "discrete/tests/test_discrete.py",
        "discrete/tests/test_margins.py",
        "discrete/tests/test_predict.py",
        "discrete/tests/test_sandwich_cov.py",
        "genmod/tests/test_constrained.py",
        "genmod/tests/test_glm.py",
        "genmod/tests/test_glm_weights.py",
        "genmod/tests/test_score_test.py",
        "miscmodels/tests/test_ordinal_model.py",
        "regression/tests/test_cov.py",
        "regression/tests/test_predict.py",
        "regression/tests/test_regression.py",
        "regression/tests/test_robustcov.py",
        "base/tests/test_data.py",
        "base/tests/test_generic_methods.py",
        "base/tests/test_shrink_pickle.py",
        "stats/tests/test_influence.py",
        "stats/tests/test_sandwich.py",
    ],
    "linearmodels": [
        f"tests/iv/test_{name}.py"
        for name in (
            *("against_stata", "covariance", "formulas", "gmm", "missing_data", "model"),
            *("postestimation", "results"),
        )
    ],
    "sklearn": ["linear_model/tests/test_logistic.py"],
}
CLASSES = (
    "Logit Probit MNLogit OrderedModel Poisson NegativeBinomial ConditionalLogit GLM OLS WLS "
    "IV2SLS IVGMM IVGMMCUE LogisticRegression"
)
FITS = {f"{name}.fit" for name in CLASSES.split()}
PENALISED = re.compile(r"the method is 'l1|the penalty is|liblinear")
LEAST_SHARE = 0.8
MOST_DIFFERENT = 0.01
FOLDER = "PEER_SUITES_FOLDER"  # the variable that tells the plugin where to write
IS_ON = "PEER_SUITES_ACCELERATE"

outcomes = {}
backends = []


def pytest_configure():
    if os.environ[IS_ON]:
        backends.append(fl.accelerate())


def pytest_runtest_logreport(report):
    if report.failed:
        crash = getattr(report.longrepr, "reprcrash", None)
        message = " ".join(str(getattr(crash, "message", report.longrepr)).split())
        outcomes[report.nodeid] = f"failed: {message[:250]}"
    elif report.skipped or report.when == "call":
        outcomes.setdefault(report.nodeid, report.outcome)


def pytest_collectreport(report):
    if report.failed:
        outcomes[report.nodeid] = "failed: it cannot be collected"


def pytest_sessionfinish():
    calls = [row for backend in backends for row in backend.report().to_numpy().tolist()]
    record = json.dumps({"outcomes": outcomes, "calls": calls})
    (Path(os.environ[FOLDER]) / f"{os.getpid()}.json").write_text(record)


def run(root, tests, is_on):
    """Return each test's outcome, and the backend's report."""
    options = ["-p", "tests.peer_suites", "-p", "no:cacheprovider", "-c", os.devnull]
    options += ["--rootdir", root, "--numprocesses", "auto", "--dist", "loadscope"]
    paths = [root / test for test in tests if (root / test).exists()]  # 0.14 may lack a file
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {FOLDER: folder, IS_ON: "1" if is_on else "", "MPLBACKEND": "Agg"}
        command = [sys.executable, "-m", "pytest", *options, *map(str, paths)]
        done = subprocess.run(command, env=variables, capture_output=True, text=True)
        records = [json.loads(file.read_text()) for file in Path(folder).iterdir()]
    found = {test: outcome for record in records for test, outcome in record["outcomes"].items()}
    if not found:
        sys.exit(done.stdout + done.stderr)
    return found, [row for record in records for row in record["calls"]]


def failures(found):
    return {test: outcome for test, outcome in found.items() if outcome.startswith("failed")}


def share_accelerated(calls):
    """Print why unpenalised fits were declined, and return the share that were not."""
    reasons = Counter()
    for call, _, reason, count in calls:
        if call in FITS and not PENALISED.search(reason):
            reasons[reason] += count
    total = reasons.total()
    accelerated = reasons.pop("", 0)
    print(f"  {accelerated} of {total} fits were accelerated: {accelerated / total:.1%}")
    for reason, count in reasons.most_common():
        print(f"  {count:8}  {reason}")
    return accelerated / total


def check(package):
    """Print a package's figures. Return its faults, and how many tests differ and pass."""
    module = import_module(package)
    root = Path(module.__file__).parent
    found, calls = run(root, FILES[package], is_on=True)
    failed = failures(found)
    files = {test.partition("::")[0] for test in failed}
    failed_anyway = failures(run(root, sorted(files), is_on=False)[0]) if failed else {}
    new = {test: outcome for test, outcome in failed.items() if test not in failed_anyway}
    passed = sum(outcome == "passed" for outcome in found.values())
    print(
        f"{package} {module.__version__}: {passed} passed, {len(new)} fail only with the backend, "
        f"and {len(failed) - len(new)} fail without it too"
    )
    listed = re.compile("|".join(DIFFERENCES[package]) or "$^")
    faults = [f"{test} {outcome}" for test, outcome in new.items() if not listed.search(test)]
    if share_accelerated(calls) < LEAST_SHARE:
        faults.append(f"{package}: under {LEAST_SHARE:.0%} of the fits were accelerated")
    return faults, len(new), passed


def main(packages):
    faults, different, passed = zip(*map(check, packages), strict=True)
    faults = list(chain.from_iterable(faults))
    if sum(different) > MOST_DIFFERENT * sum(passed):
        faults.append(f"over {MOST_DIFFERENT:.0%} of the tests differ")
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main(sys.argv[1:] or FILES)
