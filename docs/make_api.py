"""Write docs/api.md from the docstrings: python docs/make_api.py."""

import importlib
import inspect
import pkgutil
from pathlib import Path

import fastlogit as fl
import fastlogit.sklearn

RESULT_MODULES = [
    module.name.removeprefix("fastlogit.")
    for module in pkgutil.walk_packages(fl.__path__, "fastlogit.")
    if module.name.endswith(("results", "result", "margins", "prediction", "bootstrap", "testing"))
]
RESULT_MODULES += ["_models.iv.exogeneity", "_models.iv.first_stage", "_base.linearmodels"]
RESULT_MODULES += ["_util.summary", "_studies.stepwise", "_studies.batch", "_studies.invariance"]
RESULT_MODULES += ["_models.discriminant.logit_vs_da"]
HIDDEN = {"Saved", "TextTable"}


def signature(item):
    """Return a call's arguments, without their types."""
    try:
        parameters = list(inspect.signature(item).parameters.values())
    except ValueError:
        return ""
    kept = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return str(inspect.Signature(kept))


def block(text):
    """Return a docstring's first line as prose, and the rest as it is laid out."""
    first, _, rest = inspect.cleandoc(text).partition("\n\n")
    return " ".join(first.split()) + (f"\n\n```text\n{rest}\n```" if rest else "")


def members(kind, seen):
    """Describe the public members that a class has from classes not yet described."""
    for owner in kind.__mro__:
        if owner in seen or not owner.__module__.startswith("fastlogit"):
            continue
        seen.add(owner)
        if owner is not kind and "Parameters" in (owner.__doc__ or ""):
            yield f"From `{owner.__name__}`: {block(owner.__doc__)}"
        # scikit-learn adds the request methods itself, and documents them.
        for name in (name for name in vars(owner) if not name.endswith("_request")):
            member = getattr(owner, name, None)
            text = getattr(member, "__doc__", None)
            if (
                name[0] != "_"
                and text
                and (inspect.isroutine(member) or hasattr(member, "__get__"))
            ):
                call = signature(member) if callable(member) else ""
                yield f"**`.{name}{call}`** {block(text)}"


def entry(name, item, seen, is_called=True):
    parts = [f"### {name}", f"`{name}{signature(item)}`" if is_called else ""]
    parts.append(block(item.__doc__))
    if inspect.isclass(item):
        bases = [
            base.__name__
            for base in item.__mro__[1:]
            if base in seen and base.__name__ not in HIDDEN
        ]
        parts += [f"Also has the members of {', '.join(f'`{base}`' for base in bases)}."] * bool(
            bases
        )
        parts += members(item, seen)
    return "\n\n".join(filter(None, parts))


def reference():
    """Return the page."""
    seen, parts = set(), ["# API reference", "Built from the docstrings by `docs/make_api.py`."]
    for module in (fl, fl.families, fl.families.links, fastlogit.sklearn):
        parts.append(f"## {module.__name__}")
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.ismethod(item):
                parts.append(f"### {name}\n\nShort for `{item.__self__.__name__}.from_formula`.")
            elif not inspect.ismodule(item):
                parts.append(entry(name, item, seen, item is not fl.TestResult))
    parts.append("## What fits and tests return")
    modules = [importlib.import_module(f"fastlogit.{name}") for name in RESULT_MODULES]
    kinds = {
        k
        for m in modules
        for k in vars(m).values()
        if inspect.isclass(k) and k.__module__ == m.__name__
    }
    for kind in sorted(
        kinds, key=lambda kind: (kind.__name__ != "Results", len(kind.__mro__), kind.__name__)
    ):
        if kind not in seen and kind.__name__ not in HIDDEN and kind.__name__[0] != "_":
            parts.append(entry(kind.__name__, kind, seen, False))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference())
