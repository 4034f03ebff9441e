"""`python -m fastlogit script.py`: run a script, unchanged, with `accelerate()` on."""

import argparse
import builtins
import sys
from pathlib import Path
from types import ModuleType

from ._backend.backend import accelerate


def _read_arguments(given: list[str]) -> tuple[argparse.Namespace, list[str]]:
    """Return our options, and the arguments after the script's name, which are the script's."""
    parser = argparse.ArgumentParser(
        prog="python -m fastlogit",
        usage="%(prog)s [--report] script [its arguments]",
        description="Run a statsmodels, linearmodels or scikit-learn script on fastlogit.",
    )
    parser.add_argument("--report", action="store_true", help="print what was accelerated, at exit")
    parser.add_argument("script")
    if given[1:] == ["--report"]:  # alone after the script, it is ours too
        given = given[::-1]
    end = next((j + 1 for j, word in enumerate(given) if not word.startswith("-")), len(given))
    options = parser.parse_args(given[:end])
    if not Path(options.script).is_file():
        parser.error(f"there is no file {options.script!r}")
    return options, given[end:]


def _run_as_main(script: Path) -> None:
    """Unlike `runpy`, leave the script as `__main__`, where its threads and pickles look for it."""
    module = ModuleType("__main__")
    vars(module).update(__file__=str(script.absolute()), __builtins__=builtins)
    sys.modules["__main__"] = module
    sys.path[0] = str(script.resolve().parent)
    exec(compile(script.read_bytes(), script.absolute(), "exec"), vars(module))


def main() -> None:
    """Run the script as Python itself would."""
    options, arguments = _read_arguments(sys.argv[1:])
    sys.argv = [options.script, *arguments]
    backend = accelerate()
    try:
        _run_as_main(Path(options.script))
    finally:
        if options.report:
            report = backend.report()
            print(report.to_string(index=False) if len(report) else "No call was accelerated.")


if __name__ == "__main__":
    main()
