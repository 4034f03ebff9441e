"""`python -m fastlogit script.py`: run a script, unchanged, with `accelerate()` on."""

import argparse
import runpy
import sys
from pathlib import Path

from ._backend.backend import accelerate


def main() -> None:
    """Run the script as Python itself would."""
    parser = argparse.ArgumentParser(
        prog="python -m fastlogit",
        description="Run a statsmodels, linearmodels or scikit-learn script on fastlogit.",
    )
    parser.add_argument("--report", action="store_true", help="print what was accelerated, at exit")
    parser.add_argument("script", type=Path)
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="passed to the script")
    given = sys.argv[1:]
    if given[1:] == ["--report"]:  # alone after the script, it is ours too
        given.reverse()
    options = parser.parse_args(given)
    if not options.script.is_file():
        parser.error(f"there is no file {str(options.script)!r}")

    sys.argv = [str(options.script), *options.arguments]
    sys.path[0] = str(options.script.resolve().parent)
    backend = accelerate()
    try:
        runpy.run_path(str(options.script), run_name="__main__")
    finally:
        if options.report:
            print(backend.report().to_string(index=False))


if __name__ == "__main__":
    main()
