"""Runs every benchmark, or those named: python -m tests.benchmarks [NAME...]. docs/performance.md has the method."""

import multiprocessing
import sys
from importlib import import_module

NAMES = [
    "calls",
    "files",
    "latency",
    "throughput",
    "fan_out",
    "allocation",
    "feeds",
    "stocks",
    "live_stocks",
    "history",
    "dashboard",
]


def report(name):
    print(f"\n{name}", flush=True)
    for what, figure, target in import_module(f"tests.benchmarks.{name}").run():
        print(f"  {what}: {figure}" + (f"  [target: {target}]" if target else ""), flush=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no benchmark is named {min(unknown)}; they are {', '.join(NAMES)}")
    for name in sys.argv[1:] or NAMES:
        # Run each benchmark in its own process, because a child's peak memory includes its parent's.
        process = multiprocessing.get_context("fork").Process(target=report, args=(name,))
        process.start()
        process.join()
        if process.exitcode:
            sys.exit(1)
