"""Timing calls beside each other, on a machine whose speed may drift."""

import time
from statistics import median
from typing import Any, NamedTuple

import psutil

TURNS = 3
TURN_SECONDS = 0.5
SLOW_SECONDS = 2  # a call that takes longer has one turn
SLOWEST_SECONDS = 10  # and one that takes longer still needs no warming up
PAUSE_SECONDS = 0.15  # BLAS's threads spin for a while after the previous call


class Timing(NamedTuple):
    seconds: float
    cores: float  # processor time over elapsed time
    answer: Any


def processor_seconds():
    """Count this process and its children, such as R."""
    here = psutil.Process()
    return sum(sum(each.cpu_times()[:4]) for each in [here, *here.children()])


def take_turn(call, least_seconds):
    """Repeat a call for a while, and return the timing of each."""
    time.sleep(PAUSE_SECONDS)
    before = processor_seconds()
    times = []
    while not times or sum(times) < least_seconds:
        start = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - start)
    cores = (processor_seconds() - before) / sum(times)
    return [Timing(seconds, cores, answer) for seconds in times]


def time_calls(calls, turns=TURNS):
    """Return each named call's median. They take turns, so a slow spell falls on all alike."""
    first = {name: take_turn(call, 0)[0] for name, call in calls.items()}
    kept = {name: [one] if one.seconds > SLOWEST_SECONDS else [] for name, one in first.items()}
    for _ in range(turns):
        for name, call in calls.items():
            if not kept[name] or kept[name][0].seconds < SLOW_SECONDS:
                kept[name] += take_turn(call, TURN_SECONDS)
    return {
        name: Timing(
            median(each.seconds for each in timings),
            median(each.cores for each in timings),
            timings[-1].answer,
        )
        for name, timings in kept.items()
    }


def relative_times(base, others, turns=TURNS):
    """Return each named call's time as a multiple of the base's."""
    timings = time_calls({None: base} | others, turns)
    return {name: timings[name].seconds / timings[None].seconds for name in others}
