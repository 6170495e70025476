"""`python -m bench [NAME ...] [--all] [--quick] [--json FILE]`, which prints Markdown.

The exit status is 1 if a benchmark could not finish. A target that is not met is only reported.
"""

import argparse
import importlib
import os
import pkgutil
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from pathlib import Path

from bench import report
from bench.rows import Effort, Row, Skipped

Measure = Callable[[Effort, Path], list[Row]]

COMPARISONS = (
    "round_trip",
    "cues",
    "skew",
    "dark_time",
    "slow_host",
    "closed_loop",
    "records",
    "patterns",
    "scale",
)
"""The first table, in order. All other benchmarks make up the second."""

EXTRAS = ("check", "console", "daq_hour", "data", "groups", "trees")
"""Run only by name or with --all, which keeps the usual run under ten minutes."""


def main() -> int:
    benchmarks = _find_benchmarks()
    parser = argparse.ArgumentParser(prog="python -m bench", description="Measure rigbus.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(benchmarks))
    parser.add_argument("--all", action="store_true", help=f"also {', '.join(EXTRAS)}")
    parser.add_argument("--quick", action="store_true", help="too few samples to quote")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the numbers there")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in benchmarks]:
        parser.error(f"there is no benchmark '{unknown[0]}'; use one of: {', '.join(benchmarks)}")
    if args.json and not args.json.parent.is_dir():
        parser.error(f"the folder {args.json.parent} does not exist; make it first")

    effort, machine = Effort(args.quick), report.Machine.here()
    names = args.names or [name for name in benchmarks if args.all or name not in EXTRAS]
    results = []
    for name in names:
        try:
            results.append(_run(name, benchmarks[name], effort))
        except KeyboardInterrupt:  # what has been measured is still printed
            results.append(report.Result(name, failure="it was interrupted"))
            break
    print(report.markdown(machine, effort, results, COMPARISONS))
    if args.json:
        args.json.write_text(report.as_json(machine, effort, results), encoding="utf-8")
    return int(any(result.failure for result in results))


def _find_benchmarks() -> dict[str, Measure]:
    found = (module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))
    others = sorted(set(found) - {"__main__", *COMPARISONS}, key=lambda n: (n in EXTRAS, n))
    names = [*COMPARISONS, *others]
    modules = {name: importlib.import_module(f"{__package__}.{name}") for name in names}
    return {name: module.measure for name, module in modules.items() if hasattr(module, "measure")}


def _run(name: str, measure: Measure, effort: Effort) -> report.Result:
    print(f"{name} ...", end=" ", file=sys.stderr, flush=True)
    result, began = report.Result(name), time.perf_counter()
    with tempfile.TemporaryDirectory(prefix="rigbus-bench-") as scratch:
        os.environ["RIGBUS_STATE"] = str(Path(scratch, "state"))
        try:
            result.rows = measure(effort, Path(scratch))
        except Skipped as reason:
            result.skipped = str(reason)
        except Exception as error:  # the other benchmarks' figures are still wanted
            traceback.print_exc()
            result.failure = f"{type(error).__name__}: {error}"
    result.took_s = time.perf_counter() - began
    print(f"{result.took_s:.0f} s", file=sys.stderr)
    return result


if __name__ == "__main__":
    sys.exit(main())
