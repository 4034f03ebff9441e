import ast
import pickle
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import fastlogit as fl
from tests import peer_suites, zoo
from tests.released import ARCHIVES


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    binaries = shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(Path(fl.__file__).parent, tmp_path / "fastlogit", ignore=binaries)
    command = [sys.executable, "-S", "-c", "import fastlogit"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "make build" in run.stderr


def test_a_first_fit_imports_nothing_heavy():
    script = (
        "import sys, fastlogit as fl\n"
        "fl.Logit([0, 1, 0, 1], [[1, 0], [1, 0], [1, 1], [1, 1]]).fit().bse\n"
        "print(*{'pandas', 'scipy', 'numba', 'formulaic', 'numpy.random'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == []


def test_falling_back_cannot_pass_for_compatibility(capsys):
    calls = [
        ["Logit.fit", True, "", 3],
        ["GLM.fit", False, "it has a callback", 1],
        ["null model", True, "", 50],
        ["Logit.fit", False, "the method is 'l1'", 50],
    ]
    assert peer_suites.share_accelerated(calls) == 0.75 < peer_suites.LEAST_SHARE
    assert "it has a callback" in capsys.readouterr().out


def test_the_stub_exports_what_it_imports():
    stub = ast.parse(Path(fl.__file__).with_suffix(".pyi").read_text())
    assert sorted(ast.literal_eval(stub.body[-1].value)) == fl.__all__


def test_a_fresh_process_opens_any_model(tmp_path):
    fit = zoo.MODELS["sur"](zoo.frame()).fit()
    fit.save(tmp_path / "fit")
    (tmp_path / "pickle").write_bytes(pickle.dumps(fit))
    with zipfile.ZipFile(ARCHIVES / "8dbfe3e.zip") as archive:
        (tmp_path / "old").write_bytes(archive.read("sur.pickle"))
    for script in (
        "import sys, fastlogit; print(fastlogit.load(sys.argv[1] + '/fit'))",
        "import sys, pickle; print(pickle.load(open(sys.argv[1] + '/pickle', 'rb')))",
        "import sys, pickle; print(pickle.load(open(sys.argv[1] + '/old', 'rb')))",
    ):
        assert b"std err" in subprocess.check_output([sys.executable, "-c", script, tmp_path])
