"""R's packages, in a process that holds the data, so that only the fit is timed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

if shutil.which("R") is None:
    raise ImportError("R is not installed")


def in_r(task, tight, **arrays):
    process = subprocess.Popen(
        ["R", "--no-echo", "--vanilla"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )

    def ask(code):
        print(f'cat(format({code}, digits = 17), "\\n")', file=process.stdin, flush=True)
        answer = process.stdout.readline()
        if not answer:
            raise ImportError("R stopped; is the package installed?")
        return np.array(answer.split(), float)

    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            np.ravel(array, "F").astype(float).tofile(path := Path(folder, name))
            ask(f'length({name} <- drop(matrix(readBin("{path}", 0, {array.size}), {len(array)})))')
    script = Path(__file__).with_suffix(".R")
    ask(f'{{source("{script}"); fit <- {task}({str(tight).upper()}); 0}}')
    return lambda: ask("fit()").reshape(2, -1)


def bivariate(y1, y2, x, z, tight=False):
    return in_r("bivariate", tight, y1=y1, y2=y2, x=x[:, 1:], z=z[:, 1:])


def ordered(y, x, tight=False):
    return in_r("ordered_logit", tight, y=y, x=x)


def tobit(y, x, tight=False):
    return in_r("censored", tight, y=y, x=x[:, 1:])


def rowwise_cue(x, tight=False):
    return in_r("updated_gmm", tight, x=x)


def conditional(y, x, groups, tight=False):
    return in_r("conditional", tight, y=y, x=x, groups=groups)


def cr2(y, x, groups):
    return in_r("cr2", False, y=y, x=x[:, 1:], groups=groups)
