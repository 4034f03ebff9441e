"""The public names and signatures of the package, and of the objects that it returns."""

import inspect

import fastlogit as fl
import fastlogit.sklearn

from .figures import public_names

MODULES = (fl, fl.families, fl.families.links, fastlogit.sklearn)
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def signature(function):
    """Return "name kind default" for each parameter."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's constructor has none
        return []
    return [
        f"{p.name} {p.kind.name} {'required' if p.default is p.empty else repr(p.default)}"
        for p in parameters
        if p.name != "self"
    ]


def members(thing):
    """Map each public member of a class or an object to its signature, or to "attribute"."""
    kind = thing if inspect.isclass(thing) else type(thing)
    found = {}
    for name in public_names(thing):
        owner = next((base for base in kind.__mro__ if name in vars(base)), kind)
        # scikit-learn generates the request methods.
        if owner.__module__.startswith("fastlogit") and not name.endswith("_request"):
            member = getattr(kind, name, None)
            found[name] = signature(member) if callable(member) else "attribute"
    return found


def exports():
    """Return every exported name, as "module.name", with what it names."""
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in MODULES
        for name in module.__all__
    }


def describe_export(thing):
    if inspect.ismodule(thing):
        return {}
    if not inspect.isclass(thing):
        return {"call": signature(thing)}
    exported = list(exports().values())
    bases = [b.__name__ for b in thing.__mro__ if b in exported or b.__module__ == "builtins"]
    return {"call": signature(thing), "bases": bases, "members": members(thing)}


def broken_calls(new, old):
    """Return the ways in which a call that suited the old signature could now fail or differ."""
    if isinstance(new, str) or isinstance(old, str):
        return [] if new == old else ["a method and an attribute changed places"]
    new, old = ([text.split(" ", 2) for text in side] for side in (new, old))
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    faults = []
    for place, (name, kind, default) in enumerate(old):
        if kind in VARIADIC:
            if kind not in [each[1] for each in new]:
                faults.append(f"*{name} is gone")
        elif name not in now:
            faults.append(f"{name} is gone")
        elif kind in BY_POSITION and now[name][:2] != (place, kind):
            faults.append(f"{name} has moved")
        elif default not in ("required", now[name][2]):
            faults.append(f"{name} has another default")
    for name, kind, default in new:
        is_new = name not in [each[0] for each in old]
        if is_new and default == "required" and kind not in VARIADIC:
            faults.append(f"{name} is new and required")
    return faults


def broken_members(new, old):
    faults = [f"{name} is gone" for name in old if name not in new]
    for name in old.keys() & new.keys():
        faults += [f"{name}: {fault}" for fault in broken_calls(new[name], old[name])]
    return faults
