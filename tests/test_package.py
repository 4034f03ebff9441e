import ast
import pickle
import shutil
import subprocess
import sys
import zipfile
from collections import Counter
from pathlib import Path

import fastlogit as fl
from docs import make_api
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


def test_the_api_reference_is_current():
    page = Path(__file__).parents[1] / "docs" / "api.md"
    assert page.read_text() == make_api.reference(), "run python -m docs.make_api"


def test_the_peers_suites_must_do_as_well_as_the_docs_say():
    counts = {
        file: Counter(passed=passed, failed=failed)
        for file, (passed, failed) in peer_suites.documented_counts().items()
    }
    assert peer_suites.shortfalls(counts) == []
    counts["test_margins.py"]["failed"] += 1
    counts["test_against_stata.py"]["passed"] -= 1
    del counts["test_results.py"]
    files = [line.split(":")[0] for line in peer_suites.shortfalls(counts)]
    assert files == ["test_margins.py", "test_against_stata.py", "test_results.py"]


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
