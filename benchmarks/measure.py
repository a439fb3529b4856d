"""Timing, memory and verdicts for the benchmarks."""

import os
import subprocess
import sys
import time


def cpu_seconds():
    """Return the CPU time of this process's threads and of its finished children."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def best_time(work, most=5, budget=3.0, clock=time.perf_counter):
    """Return the least seconds of up to `most` runs within a budget of seconds, and the work's result."""
    times = []
    while len(times) < most and sum(times) < budget:
        start = clock()
        result = work()
        times.append(clock() - start)
    return min(times), result


def child(command, clock=time.perf_counter):
    """Return a command's seconds and its peak memory in GB."""
    start = clock()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} ended with status {os.waitstatus_to_exitcode(status)}")
    return clock() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def verdict(what, value, least=None, most=None, detail=""):
    """Print a figure against its target."""
    met, target = (
        (value >= least, f"at least {least}") if most is None else (value <= most, f"at most {most}")
    )
    print(f"{what}: {value:.3g} ({target}: {'met' if met else 'MISSED'}). {detail}", flush=True)
