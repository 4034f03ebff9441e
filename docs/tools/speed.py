"""The manual's tables, its chart and the README's figures, from bench/results.json.

A page marks each place with ``<!-- speed: name -->`` and ``<!-- end -->``.
"""

import re
import textwrap

from matplotlib.figure import Figure

from bench.cases import CASES, GROUPS, UNLIKE
from bench.results import Results, duration, two_digits

from .examples import ROOT

CHART = ROOT / "docs" / "images" / "speed.svg"
REGION = re.compile(r"(<!-- speed: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
PEER_NAMES = {
    "sklearn": "scikit-learn",
    "lbfgs": "scikit-learn",
    "lsmr": "pyfixest",
    "alone": "backend off",
}
R_PACKAGES = {
    "bivariate": "VGAM",
    "conditional": "survival",
    "cr2": "estimatr",
    "ordered": "ordinal",
    "rowwise_cue": "gmm",
    "tobit": "AER",
}
# Common tasks, and the two in which fastlogit does worst.
CHARTED = (
    "logit-1Mx20 logit-200kx100 ordered multinomial tobit margins 2sls cue flights-150 "
    "flights-4400 panel-ols-easy panel-logit-easy wild-bootstrap many-logits backend-logit"
)
EXACT = 1e-6  # standard errors from the optimum
BY_NAME = {case.name: case for case in CASES}


def peer_name(case, peer):
    return f"R {R_PACKAGES[case.task]}" if peer == "r" else PEER_NAMES.get(peer, peer)


def unlike_keys(case, peer):
    keys = [case.unlike] if case.unlike else []
    return [*keys, "no errors"] if peer in ("sklearn", "lbfgs") else keys


def table(headings, rows):
    lines = ["| " + " | ".join(row) + " |" for row in [headings, *rows]]
    return "\n".join([lines[0], "|" + "---|" * len(headings), *lines[1:]])


def speed_table(results, cases):
    rows = []
    letters = {}
    for case in cases:
        found = results.compare(case.name)
        marks = ""
        for key in unlike_keys(case, found.peer):
            marks += " (" + letters.setdefault(key, chr(ord("a") + len(letters))) + ")"
        error = "0" if found.peer_gap < EXACT else f"{found.peer_gap:.0e}"
        ratios = f"**{two_digits(found.ratio)}**{marks}", two_digits(found.one_thread_ratio)
        peer = peer_name(case, found.peer), duration(found.peer_seconds), f"{found.peer_cores:.1f}"
        rows.append([case.title, duration(found.seconds), *peer, error, *ratios])
    headings = "Case, fastlogit, Fastest peer, Its time, Its cores, Its error, Ratio, One thread"
    notes = [f"({letter}) {UNLIKE[key]}" for key, letter in letters.items()]
    return "\n\n".join([table(headings.split(", "), rows), *notes])


def measure_table(results, group):
    rows = [
        [title, f"{two_digits(each['value'])} {each['unit']}"]
        for title, each in results.measures.items()
        if each["group"] == group
    ]
    return table(["Case", "Result"], rows)


def headline(results):
    logit = results.compare("logit-1Mx20")
    backend = results.compare("backend-logit")
    batch = results.compare("many-logits")
    stream = results.measures["A logit from Parquet, 100,000,000 by 10"]["value"]
    memory = results.measures["A logit from Parquet, 100,000,000 rows"]["value"]
    text = (
        f"On {results.machine['cores']} cores, a logit on a million rows and 20 columns takes "
        f"{duration(logit.seconds)}, and the fastest peer {two_digits(logit.ratio)} times as long. "
        f"The same statsmodels script runs {two_digits(backend.ratio)} times as fast under "
        f"`accelerate()`. 10,000 small logits take {duration(batch.seconds)}. "
        f"100 million rows from Parquet take {duration(stream)} and {two_digits(memory)} MB."
    )
    return textwrap.fill(text, 100)


def machine(results):
    facts = results.machine
    versions = ", ".join(f"{name} {number}" for name, number in facts["versions"].items())
    text = (
        f"{facts['cores']} cores of an {facts['processor']} with {facts['memory_gb']} GB, under "
        f"{facts['system']}, and the `{facts['instruction_set']}` build. {versions}."
    )
    return "\n\n".join([textwrap.fill(text, 100), *results.absent])


def filled(text):
    """Return a page with each marked place made anew."""
    results = Results.read()

    def region(match):
        start, name, end = match.groups()
        if name in GROUPS:
            content = speed_table(results, GROUPS[name])
        elif name in ("headline", "machine"):
            content = {"headline": headline, "machine": machine}[name](results)
        else:
            content = measure_table(results, name)
        return f"{start}\n{content}\n\n{end}"

    return REGION.sub(region, text)


def chart():
    results = Results.read()
    found = {name: results.compare(name) for name in CHARTED.split()}
    figure = Figure(figsize=(6, 4.4))
    axes = figure.subplots()
    for place, name in enumerate(sorted(found, key=lambda name: found[name].ratio)):
        case = BY_NAME[name]
        ratio = found[name].ratio
        colour = "#9dbcd9" if unlike_keys(case, found[name].peer) else "#1f5f99"
        title = "`accelerate()`: sm.Logit" if case.task == "script" else case.title
        axes.barh(title.replace("`", ""), ratio - 1, left=1, height=0.7, color=colour)
        label = f"{two_digits(ratio)}, {peer_name(case, found[name].peer)}"
        axes.text(1.1 * max(ratio, 1), place, label, va="center", size=9)
    axes.set_xscale("log")
    axes.set_xticks([1, 10, 100, 1000], ["1", "10", "100", "1,000"])
    axes.set_xlim(0.4, 5000)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.margins(y=0.02)
    axes.set_xlabel("Times as fast as the fastest peer. Pale: the two do unlike work.", size=9)
    axes.tick_params(labelsize=9, left=False)
    axes.spines[["top", "right", "left"]].set_visible(False)
    return figure
