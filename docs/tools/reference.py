"""Write a page for each public name, which Sphinx then fills from its docstring."""

import inspect

import fastlogit as fl
import fastlogit.sklearn

# What fits and tests return, with their subclasses.
RETURNED = (
    *(fl.Results, fl.TestResult, fl.Bootstrap, fl.ConfidenceRegion, fl.ConfidenceSet),
    *(fl.ExogeneityTests, fl.FirstStage, fl.InvarianceCheck, fl.ManyFits, fl.Margins),
    *(fl.Prediction, fl.Selection, fl.Summary),
)
MODULES = (fl, fl.families, fl.families.links, fastlogit.sklearn)


def is_returned(item):
    """Tell whether something is a class that users receive, and never construct."""
    return inspect.isclass(item) and issubclass(item, RETURNED)


def section_of(module, item):
    if module is not fl:
        return module.__name__.removeprefix("fastlogit.")
    if is_returned(item) or item is fl.Backend:
        return "returned"
    if not inspect.isclass(item) or item is fl.HAC:
        return "functions"
    return "errors" if issubclass(item, Exception) else "models"


def directive(name, item):
    if inspect.ismethod(item):
        target = f"fastlogit.{item.__self__.__name__}.from_formula"
        return f".. function:: {name}(formula, data, **keywords)\n\n   Short for :meth:`{target}`."
    if not inspect.isclass(item):
        return f".. autofunction:: {name}"
    if issubclass(item, Exception):
        return f".. autoexception:: {name}\n   :show-inheritance:"
    # The members of a public base, or of another library's, are not repeated.
    bases = [base for base in item.__mro__[1:] if base in RETURNED or not is_ours(base)]
    text = f".. autoclass:: {name}\n   :members:\n   :inherited-members: "
    text += ", ".join(base.__name__ for base in bases)
    if bases[0] in RETURNED:
        text = f"It also has the members of :class:`{bases[0].__name__}`.\n\n{text}"
    return text


def is_ours(kind):
    return kind.__module__.startswith("fastlogit")


def write_pages(folder):
    for module in MODULES:
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.ismodule(item):
                continue
            path = folder / section_of(module, item) / f"{name}.rst"
            path.parent.mkdir(parents=True, exist_ok=True)
            heading = f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: {module.__name__}"
            path.write_text(f"{heading}\n\n{directive(name, item)}\n")
