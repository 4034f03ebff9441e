"""Switching the backend on and off."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from sklearn.linear_model import LogisticRegression

import fastlogit as fl
from fastlogit._backend.backend import _PATCHER

from .scripts import MODELS, frame, slopes, tight_fit
from .test_other_peers import fit_iv

SCRIPT = """\
import atexit, os, pickle, sys
assert os.path.isabs(__file__)
class Own: pass
atexit.register(lambda: pickle.dumps(Own()))
assert "statsmodels" not in sys.modules
from statsmodels.regression.linear_model import OLS
print(__name__, sys.argv[1:], OLS([1, 3, 2], [1, 2, 4]).fit().params.round(4))
sys.exit(3)
"""


def counts(backend):
    return backend.report().groupby("call")["count"].sum().to_dict()


def test_every_patch_finds_its_place_and_is_undone():
    for module in _PATCHER.modules:
        __import__(module)
    with fl.accelerate():
        replaced = dict(_PATCHER.replaced)
    assert len(replaced) == len(_PATCHER.patches)
    assert all(getattr(owner, name) is not ours for (owner, name), (_, ours) in replaced.items())
    assert _PATCHER not in sys.meta_path


def test_backends_overlap_and_each_counts_its_own_time():
    first = fl.accelerate()
    tight_fit("ols")
    with fl.accelerate() as second:
        first.undo()
        first.undo()
        tight_fit("logit").summary()
    tight_fit("probit")
    assert counts(first)["OLS.fit"] == 1
    assert "Logit.fit" not in counts(first)
    assert counts(second)["Logit.fit"] == 1
    assert counts(second)["null model"] == 2
    assert "Probit.fit" not in counts(second)


def test_an_empty_report_has_its_columns():
    with fl.accelerate() as backend:
        assert list(backend.report()) == ["call", "accelerated", "reason", "count"]


def test_threads_do_not_disturb_each_other():
    def fit(turn):
        callback = (lambda params: None) if turn % 2 else None
        return models[turn].fit(disp=0, callback=callback).params

    models = [MODELS["logit"]() for _ in range(40)]
    with fl.accelerate() as backend, ThreadPoolExecutor(4) as pool:
        found = list(pool.map(fit, range(40)))
    assert backend.report()["count"].tolist() == [20, 20]
    for turn, params in enumerate(found):
        assert_array_equal(params, found[turn % 2])


def test_pickles_hold_nothing_of_fastlogit():
    with fl.accelerate():
        # The peer cannot pickle its conditional logit.
        results = [tight_fit(name) for name in MODELS if name != "conditional"]
        results.append(MODELS["glm_gamma"]().fit(method="bfgs"))
        results.append(fit_iv("IVGMMCUE", "robust"))
        results.append(LogisticRegression().fit(slopes(), frame().yes))
        assert b"fastlogit" not in pickle.dumps(results)


@pytest.mark.parametrize(
    ("before", "after", "passed"),
    [(["--report"], ["--", "-x"], ["--", "-x"]), ([], ["--report"], [])],
)
def test_a_script_runs_unchanged(tmp_path, before, after, passed):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    command = [sys.executable, "-m", "fastlogit", *before, script, *after]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(fl.__file__).parents[1])
    assert (done.returncode, done.stderr) == (3, "")
    first, _, fit, *_ = done.stdout.splitlines()
    assert first == f"__main__ {passed} [0.7143]"
    assert fit.split() == ["OLS.fit", "True", "1"]


@pytest.mark.parametrize("name", ["stats", "datasets", "tsa", "PanelOLS"])
def test_the_peers_other_names_point_to_accelerate(name):
    with pytest.raises(AttributeError, match=r"fastlogit\.accelerate\(\)"):
        getattr(fl, name)
