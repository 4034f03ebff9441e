"""Collect a run's results, print them against their targets, and keep those of a whole run."""

import pytest

from .cases import CASES
from .results import Results, describe_machine, duration, two_digits

_RESULTS = Results()
_LINE = "{:26} {:>9}  {:12} {:>9} {:>6} {:>8} {:>5} {:>5}  {}".format


@pytest.fixture
def results():
    return _RESULTS


@pytest.fixture
def measure():
    """Record a figure that should be at most `must`, or at least it if more is better."""

    def record(group, title, value, unit, must=None, aim=None, more_is_better=False):
        is_met = must is None or (value >= must if more_is_better else value <= must)
        entry = {"group": group, "value": value, "unit": unit, "must": must, "aim": aim}
        _RESULTS.measures[title] = entry | {"is_met": bool(is_met)}

    return record


def case_lines(case):
    """Yield the line of the fastest peer, and that of the targets' own peer if it is another."""
    fastest = _RESULTS.compare(case.name)
    target = _RESULTS.compare(case.name, case.target_peer)
    reached = (
        "aim" if target.ratio >= case.aim else "must" if target.ratio >= case.must else "SHORT"
    )
    for each in dict.fromkeys([fastest, target]):
        times = duration(each.seconds), each.peer, duration(each.peer_seconds)
        ratios = two_digits(each.ratio), two_digits(each.one_thread_ratio)
        targets = (case.must, case.aim, reached) if each == target else ("", "", "")
        yield _LINE(case.name, *times, *ratios, *targets)


def pytest_terminal_summary(terminalreporter, exitstatus, config):
    write = terminalreporter.write_line
    write(_LINE("case", "fastlogit", "peer", "took", "ratio", "1 thread", "must", "aim", "reaches"))
    for case in CASES:
        if case.name in _RESULTS.timings:
            for line in case_lines(case):
                write(line)
    for title, each in _RESULTS.measures.items():
        targets = "".join(f", {key} {each[key]:g}" for key in ("must", "aim") if each[key])
        verdict = "" if each["is_met"] else "  SHORT"
        write(f"{title}: {two_digits(each['value'])} {each['unit']}{targets}{verdict}")
    for line in _RESULTS.absent:
        write(line)
    is_whole = len(_RESULTS.timings) == len(CASES) and not config.option.keyword
    if is_whole and _RESULTS.measures and exitstatus == 0:
        _RESULTS.machine = describe_machine()
        _RESULTS.write()
        write("bench/results.json holds this run. `make pages` puts it in the manual.")
