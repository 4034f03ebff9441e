"""Write docs/api.md from the docstrings: python -m docs.make_api."""

import inspect
from pathlib import Path

import fastlogit as fl
import fastlogit.sklearn

# What fits and tests return, beside the subclasses of `Results` and `TestResult`.
RETURNED = (
    *(fl.Results, fl.TestResult, fl.Bootstrap, fl.ConfidenceRegion, fl.ExogeneityTests),
    *(fl.FirstStage, fl.InvarianceCheck, fl.ManyFits, fl.Margins, fl.Prediction),
    *(fl.ConfidenceSet, fl.Selection, fl.Summary),
)
COMMONEST = ("Logit", "Results", "BinaryResults", "IVResults", "TestResult", "Prediction")


def is_returned(item):
    """Tell whether something is a class that users receive, and never construct."""
    return inspect.isclass(item) and issubclass(item, RETURNED)


def commonest_first(names):
    """Put first the classes under which the shared members are to stand."""
    first = [name for name in COMMONEST if name in names]
    return first + [name for name in names if name not in first]


def signature(item):
    """Return a call's arguments, without their types."""
    try:
        parameters = list(inspect.signature(item).parameters.values())
    except ValueError:
        return ""
    hidden = ("self", "cls", "unknown")
    kept = [p.replace(annotation=p.empty) for p in parameters if p.name not in hidden]
    return str(inspect.Signature(kept))


def block(text):
    """Return a docstring's first line as prose, and the rest as it is laid out."""
    first, _, rest = inspect.cleandoc(text).partition("\n\n")
    return " ".join(first.split()) + (f"\n\n```text\n{rest}\n```" if rest else "")


def own_members(owner):
    """Yield the name and description of each public member that a class itself defines."""
    for name in vars(owner):
        member = getattr(owner, name, None)
        text = getattr(member, "__doc__", None)
        # scikit-learn adds the request methods itself, and documents them.
        is_public = not name.startswith("_") and not name.endswith("_request")
        if is_public and text and (inspect.isroutine(member) or hasattr(member, "__get__")):
            call = signature(member) if callable(member) else ""
            yield name, f"**`.{name}{call}`** {block(text)}"


def members(kind, described):
    """Describe a class's members. `described` maps a base to the entry that has its members."""
    new = []
    inherited = {}
    for owner in kind.__mro__:
        if not owner.__module__.startswith("fastlogit"):
            continue
        home = described.setdefault(owner, kind.__name__)
        for name, text in own_members(owner):
            if next(base for base in kind.__mro__ if name in vars(base)) is not owner:
                continue
            if home == kind.__name__:
                new.append(text)
            else:
                inherited.setdefault(home, []).append(f"`{name}`")
    return [f"As in `{home}`: {', '.join(names)}." for home, names in inherited.items()] + new


def entry(name, item, described):
    if inspect.ismethod(item):
        return f"### {name}\n\nShort for `{item.__self__.__name__}.from_formula`."
    parts = [f"### {name}"]
    if not is_returned(item):
        parts.append(f"`{name}{signature(item)}`")
    parts.append(block(item.__doc__))
    if inspect.isclass(item):
        parts += members(item, described)
    return "\n\n".join(parts)


def reference():
    """Return the page."""
    described = {}
    parts = ["# API reference", "Built from the docstrings by `docs/make_api.py`."]
    for module in (fl, fl.families, fl.families.links, fastlogit.sklearn):
        parts.append(f"## {module.__name__}")
        for name in commonest_first(module.__all__):
            item = getattr(module, name)
            if not inspect.ismodule(item) and not is_returned(item):
                parts.append(entry(name, item, described))
    parts.append("## What fits and tests return")
    parts.append(
        "These classes are for annotations and `isinstance`. Their constructors are private."
    )
    returned = [name for name in fl.__all__ if is_returned(getattr(fl, name))]
    for name in commonest_first(returned):
        parts.append(entry(name, getattr(fl, name), described))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference())
