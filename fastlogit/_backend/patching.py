"""Putting patches in place, in modules that are loaded now or later, and taking them out."""

import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from .calls import LOCK, Function, Patch, wrapper_of

_INHERITED = object()


class Patcher:
    """Applies some patches. It is also an import hook, so no peer is imported for its sake."""

    def __init__(self, patches: Sequence[Patch]) -> None:
        self.patches = patches
        self.modules = {patch.module for patch in patches}
        self.replaced: dict[tuple[Any, str], tuple[Any, Function]] = {}  # what was there, and ours
        self.searching: set[str] = set()
        self.is_on = False

    def start(self) -> None:
        """Patch the modules that are loaded, and watch for the others."""
        self.is_on = True
        sys.meta_path.insert(0, self)
        for name in self.modules & set(sys.modules):
            self.apply(sys.modules[name])

    def stop(self) -> None:
        """Put the originals back."""
        self.is_on = False
        if self in sys.meta_path:
            sys.meta_path.remove(self)
        for (owner, name), (before, ours) in self.replaced.items():
            if vars(owner).get(name) is not ours:
                continue  # another tool has wrapped ours, which now only passes calls on
            if before is _INHERITED:
                delattr(owner, name)
            else:
                setattr(owner, name, before)
        self.replaced.clear()

    def apply(self, module: ModuleType) -> None:
        """Patch one module. A release that lacks a function is left without that patch."""
        with LOCK:
            for patch in self.patches:
                if not self.is_on or patch.module != module.__name__:
                    continue
                class_name, _, name = patch.path.rpartition(".")
                owner = getattr(module, class_name, None) if class_name else module
                if hasattr(owner, name) and (owner, name) not in self.replaced:
                    ours = wrapper_of(patch, getattr(owner, name))
                    self.replaced[owner, name] = vars(owner).get(name, _INHERITED), ours
                    setattr(owner, name, ours)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Let the other finders find a module, and have it patched once it has run."""
        if name not in self.modules or name in self.searching:
            return None
        self.searching.add(name)
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.searching.discard(name)
        if spec is not None and spec.loader is not None:
            spec.loader = _PatchingLoader(spec.loader, self)  # type: ignore[assignment]
        return spec


class _PatchingLoader:
    """Stands in for a module's loader until the module has run."""

    def __init__(self, loader: Any, patcher: Patcher) -> None:
        self.loader = loader
        self.patcher = patcher

    def __getattr__(self, name: str) -> Any:
        return getattr(self.loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self.loader
        self.loader.exec_module(module)
        self.patcher.apply(module)
