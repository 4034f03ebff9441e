import shutil
import subprocess
import sys
from pathlib import Path

import fastlogit as fl
from docs import make_api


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
        "print(*{'pandas', 'scipy', 'numba', 'formulaic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == []


def test_the_api_reference_is_current():
    page = Path(__file__).parents[1] / "docs" / "api.md"
    assert page.read_text() == make_api.reference(), "run python docs/make_api.py"
