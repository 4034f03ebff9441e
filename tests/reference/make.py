"""Write the reference values: python -m tests.reference.make [name ...].

Needs Rscript with the packages that the scripts load. Each name.R leaves a list called
`reference`, which is stored as name.json; it reads the tests' data sets with `dataset(name)`.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests import datasets

HERE = Path(__file__).parent
RUNNER = """
dataset <- function(name) read.csv(file.path("{folder}", paste0(name, ".csv")))
errors <- function(v) unname(sqrt(diag(v)))
tight <- glm.control(epsilon = 1e-15, maxit = 500)
source("{script}")
jsonlite::write_json(reference, "{output}", digits = I(15), auto_unbox = TRUE, pretty = TRUE)
"""

with tempfile.TemporaryDirectory() as folder:
    for name in datasets.NAMES:
        datasets.load(name).to_csv(Path(folder, f"{name}.csv"), index=False)
    for script in [HERE / f"{name}.R" for name in sys.argv[1:]] or HERE.glob("*.R"):
        code = RUNNER.format(folder=folder, script=script, output=script.with_suffix(".json"))
        subprocess.run(["Rscript", "-"], input=code, text=True, check=True)
