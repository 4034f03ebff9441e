"""The results file of a benchmark run, and the comparisons that it holds."""

import json
import os
import platform
import re
import subprocess
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import NamedTuple

PATH = Path(__file__).with_name("results.json")
PACKAGES = (
    "numpy numba statsmodels linearmodels scikit-learn glum rustystats fereg pyfixest ivmodels "
    "wildboottest"
)
R_VERSIONS = """
cat("R", as.character(getRversion()), "\\n")
for (name in c("AER", "estimatr", "gmm", "ordinal", "survival", "VGAM"))
  try(cat(name, as.character(packageVersion(name)), "\\n"))
"""
OURS = ("fastlogit", "one_thread")


class Comparison(NamedTuple):
    """One case against one peer."""

    peer: str
    seconds: float
    peer_seconds: float
    ratio: float
    one_thread_ratio: float
    peer_cores: float
    peer_gap: float


@dataclass
class Results:
    timings: dict = field(default_factory=dict)  # case, then contender: seconds, cores and gap
    measures: dict = field(default_factory=dict)  # name: group, title, value, unit and targets
    absent: list = field(default_factory=list)
    machine: dict = field(default_factory=dict)

    def compare(self, name, peer=None):
        """Compare a case with a peer; by default with its fastest."""
        timings = self.timings[name]
        if peer not in timings:
            peer = min(timings.keys() - set(OURS), key=lambda each: timings[each]["seconds"])
        theirs = timings[peer]
        ratios = [theirs["seconds"] / timings[ours]["seconds"] for ours in OURS]
        seconds = timings["fastlogit"]["seconds"]
        return Comparison(peer, seconds, theirs["seconds"], *ratios, theirs["cores"], theirs["gap"])

    def write(self):
        def four_digits(text):
            return float(f"{float(text):.4g}")

        rounded = json.loads(json.dumps(asdict(self)), parse_float=four_digits)
        PATH.write_text(json.dumps(rounded, indent=1) + "\n")

    @classmethod
    def read(cls):
        return cls(**json.loads(PATH.read_text()))


def two_digits(number):
    """Round to two significant digits, and write no exponent."""
    rounded = float(f"{number:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}"


def duration(seconds):
    return f"{two_digits(seconds * 1e3)} ms" if seconds < 0.995 else f"{two_digits(seconds)} s"


def describe_machine():
    import psutil

    from fastlogit._core import INSTRUCTION_SET

    versions = {"Python": platform.python_version()}
    for name in PACKAGES.split():
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    with suppress(OSError):
        found = subprocess.run(["Rscript", "-e", R_VERSIONS], capture_output=True, text=True)
        versions |= dict(line.split() for line in found.stdout.splitlines())
    processor = platform.processor()
    with suppress(OSError, IndexError):
        processor = re.findall("model name.*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return {
        "processor": processor,
        "cores": os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 2**30),
        "instruction_set": INSTRUCTION_SET,
        "system": platform.system(),
        "versions": versions,
    }
