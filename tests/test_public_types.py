"""What users' editors, type checkers and `help` see."""

import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import fastlogit as fl
import fastlogit.sklearn
from docs.tools.reference import is_returned
from tests.released import catalogue
from tests.released.figures import IGNORE_OUR_WARNINGS

MODULES = (fl, fl.families, fl.families.links, fastlogit.sklearn)
EXPORTED = {name: getattr(module, name) for module in MODULES for name in module.__all__}

SCRIPT = """\
import fastlogit as fl

fit = fl.logit("y ~ x", {}).fit()
fit.params
fit.parms
fit.get_robustcov_results("HC1").get_margeff().margef
fl.IV2SLS.from_formula("y ~ [e ~ z]", {}).fit().first_stage.diagnostic
fl.GMM(print, {}, [0]).fit().j_stat.pvalu
fl.Probit([0], [0], freq_weight=[1])
counts: fl.CountResults = fl.Poisson([0], [0]).fit()
wrong: fl.CountResults = fl.OLS([0], [0]).fit()
fit.llf()
"""


def test_a_type_checker_finds_users_slips(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", str(tmp_path / "script.py")]
    root = Path(fl.__file__).parents[1]
    report = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout
    errors = dict(re.findall(r"script.py:(\d+): error: (.*)", report))
    assert list(errors) == ["5", "6", "7", "8", "9", "11", "12"], report
    assert '"BinaryResults" has no attribute "parms"' in errors["5"]


@IGNORE_OUR_WARNINGS
@pytest.mark.parametrize("name", catalogue.FITS)
def test_each_fit_is_of_an_exported_class_that_its_model_declares(name):
    fit = catalogue.FITS[name]()
    assert type(fit) is getattr(fl, type(fit).__name__)
    declared = typing.get_type_hints(type(fit.model).fit)["return"]
    if isinstance(declared, typing.TypeVar):
        bases = [
            base
            for kind in type(fit.model).__mro__
            for base in vars(kind).get("__orig_bases__", ())
            if typing.get_args(base)
        ]
        (declared,) = typing.get_args(bases[0])
    assert type(fit) is declared


def callables():
    """Yield each public function, constructor and method, and the text that `help` shows."""
    for name, item in EXPORTED.items():
        if not callable(item):
            continue
        if not inspect.isclass(item):
            yield name, item, inspect.getdoc(item)
            continue
        if not is_returned(item) and not issubclass(item, Exception):
            yield name, item, inspect.getdoc(item)
        for member, method in inspect.getmembers(item, inspect.isroutine):
            is_ours = str(getattr(method, "__module__", None)).startswith("fastlogit")
            if is_ours and callable(method) and not member.startswith("_"):
                yield f"{name}.{member}", method, inspect.getdoc(method)


def arguments(item):
    """Return the names of a call's arguments, with those behind ``**common``."""
    names = []
    for parameter in inspect.signature(item).parameters.values():
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            names += typing.get_args(parameter.annotation)[0].__annotations__
        elif parameter.name not in ("self", "unknown"):  # unknown keywords are only refused
            names.append(parameter.name)
    return names


def listed(text):
    """Return the names in a docstring's Parameters section."""
    section = re.split(r"\n\w+\n---+", text.partition("Parameters\n----------")[2])[0]
    entries = [line.split(" :")[0] for line in section.splitlines() if line[:1].strip()]
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


def test_help_lists_every_argument():
    unlisted = {
        name: missing
        for name, item, text in callables()
        if (missing := set(arguments(item)) - listed(text or "")) or not text
    }
    assert unlisted == {}


def test_help_points_to_no_private_class():
    for name, _, text in callables():
        for mentioned in re.findall(r"(?<!`)`([A-Z]\w+)[.\w]*`", text):
            assert mentioned in EXPORTED or len(mentioned) == 1, (name, mentioned)
