"""Timing a call, and running a measurement in a process of its own to learn its peak memory."""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor


def seconds(call, repeats=3, at_least=0.0):
    """The least wall time of several calls, which go on for `at_least` seconds in all.

    A quick call and a slow one then have the same chance to meet a quiet moment.
    """
    times = []
    while len(times) < repeats or sum(times) < at_least:
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return min(times)


def in_turn(calls, rounds):
    """The least wall time of each call. Taking turns, they share the machine's slow spells."""
    times = [[seconds(call, 1) for call in calls] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


def isolated(function, *args):
    """Return `function(*args)` and the peak memory, in GB, of a new process that runs it."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, function, args).result()


def _with_memory(function, args):
    warnings.simplefilter("ignore", UserWarning)
    result = function(*args)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak * (1 if sys.platform == "darwin" else 1024) / 1e9
