"""The rules that keep the packages apart; docs/architecture.md gives their reasons."""

import ast
from pathlib import Path

import pytest

import fastlogit as fl

ROOT = Path(fl.__file__).parent
# A layer imports only from those before it.
LAYERS = [
    "_core",
    "_util",
    "families",
    "_data",
    "_optimize",
    "_estimation",
    "_inference",
    "_saving",
    "_base",
    "_models",
    "_studies",
    "sklearn",
    "_backend",
    "__main__",
    "__init__",
]
# Documented names of Python's own: those of named tuples, and `sys._getframe`.
PYTHONS_OWN = {"_replace", "_asdict", "_fields", "_getframe"}
# What a family's classes may use, or override, of the base classes that they inherit from.
INHERITED = {
    # Models
    *("_spec", "_inputs", "_results_class", "_implied_constant", "_formula_arguments"),
    *("_conventions", "_fit_by", "_batch_plan", "_distribution", "_absorbs"),
    # Results: the records, and what follows from them
    *("_settings", "_estimator", "_fit", "_covariance", "_params", "_problem", "_estimates"),
    *(
        "_value",
        "_null_value",
        "_tester",
        "_student_df",
        "_error_variance",
        "_absorbed_averages",
        "_read_covariance",
        "_invertible",
    ),
    # Results: what they report
    *(
        "_title",
        "_report",
        "_coefficients",
        "_overall_test",
        "_prediction_headings",
        "_prediction_request",
    ),
}

TREES = {path.relative_to(ROOT): ast.parse(path.read_text()) for path in sorted(ROOT.rglob("*.py"))}


def layer_of(path):
    return path.with_suffix("").parts[0]


def package_of(path):
    """Return a file's layer, or within `_models` its family."""
    return path.parts[:2] if layer_of(path) == "_models" else layer_of(path)


def is_private(name):
    return name.startswith("_") and not name.endswith("_")  # as __len__ and _repr_html_ do


def imports(path, tree):
    """Yield the path of each module of ours that a file imports from, and the names it takes."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules = [alias.name.split(".") for alias in node.names]
            yield from ((Path(*parts[1:]), []) for parts in modules if parts[0] == "fastlogit")
        elif isinstance(node, ast.ImportFrom):
            parts = node.module.split(".") if node.module else []
            names = [alias.name for alias in node.names]
            if node.level:
                parts = ["fastlogit", *path.parts[: -node.level], *parts]
            if parts == ["fastlogit"]:
                yield from ((Path(name), []) for name in names)
            elif parts[0] == "fastlogit":
                yield Path(*parts[1:]), names


def defined_attributes(tree):
    """Yield the names that a file's classes declare or assign."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr
        elif isinstance(node, ast.ClassDef):
            for statement in node.body:
                if isinstance(statement, ast.FunctionDef):
                    yield statement.name
                elif isinstance(statement, ast.AnnAssign):
                    yield statement.target.id
                elif isinstance(statement, ast.Assign):
                    yield from (target.id for target in statement.targets)


def private_accesses(tree):
    """Yield each underscore attribute that is used, and whether it is used on the object itself."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            owner, name = node.value, node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
            owner, name = node.args[0], getattr(node.args[1], "value", None)
        else:
            continue
        if isinstance(name, str) and is_private(name) and name not in PYTHONS_OWN:
            yield name, ast.unparse(owner) in ("self", "cls", "super()")


def foreign_attributes(trees):
    """Return the underscore attributes that a package uses, and that are not its own."""
    own = {}
    for path, tree in trees.items():
        own.setdefault(package_of(path), set()).update(defined_attributes(tree))
    of_the_bases = own.get("_base", set())
    found = set()
    for path, tree in trees.items():
        is_family = layer_of(path) == "_models"
        overrides = [(name, True) for name in defined_attributes(tree) if is_private(name)]
        for name, on_self in [*private_accesses(tree), *overrides]:
            if is_family and name in of_the_bases:
                is_allowed = on_self and name in INHERITED
            elif layer_of(path) == "_backend":  # it reads the peers' own, but none of ours
                is_allowed = name not in of_the_bases
            else:
                is_allowed = name in own[package_of(path)]
            if not is_allowed:
                found.add((str(path), name))
    return found


def test_imports_run_one_way():
    for path, tree in TREES.items():
        for module, _ in imports(path, tree):
            assert LAYERS.index(layer_of(module)) <= LAYERS.index(layer_of(path)), (path, module)


def test_no_package_imports_anothers_private_names():
    for path, tree in TREES.items():
        for module, names in imports(path, tree):
            if package_of(module) != package_of(path) and layer_of(path) != "__init__":
                assert not list(filter(is_private, names)), (path, module)


def test_no_package_reads_anothers_underscore_attributes():
    assert foreign_attributes(TREES) == set()


@pytest.mark.parametrize(
    ("path", "line"),
    [
        ("_studies/new.py", "results._fit"),
        ("_inference/new.py", "getattr(model, '_spec')"),
        ("_models/binary/new.py", "other._spec"),
        ("_models/binary/new.py", "self._figures"),
    ],
)
def test_that_rule_can_fail(path, line):
    found = foreign_attributes(TREES | {Path(path): ast.parse(line)})
    assert [where for where, _ in found] == [path]


def test_models_and_results_are_never_typed_as_any():
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.arg | ast.AnnAssign) and node.annotation is not None:
                name = node.arg if isinstance(node, ast.arg) else ast.unparse(node.target)
                if name.removeprefix("self.").strip("_") in ("model", "results", "spec"):
                    assert ast.unparse(node.annotation) != "Any", (path, node.lineno)
