"""What each release offered and computed, so that later code cannot take it away unnoticed.

`<commit>.json` lists a release's public names and signatures. `tests/saved/<commit>.zip` holds its
files and pickles of everything in `catalogue.py`, and the figures that it gave for them.
`python -m tests.released <commit>` writes both for the checked-out code. Never write them again.
"""

from pathlib import Path

FOLDER = Path(__file__).parent
ARCHIVES = FOLDER.parent / "saved"
RELEASES = sorted(path.stem for path in FOLDER.glob("*.json"))
