import argparse
import io
import re
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, redirect_stdout
from pathlib import Path

from harness import BINARY

from .cap import Cap
from .floods import COUNT, FLOODS
from .growth import Growth, measure
from .lab import Lab
from .report import FLOOD_HEAD, GROWTH_HEAD, flood_row, growth_row
from .series import SERIES
from .survival import survive


@contextmanager
def fresh_lab(has_cap: bool) -> Iterator[Lab]:
    """The harness prints the end of each router's log, which would break the tables."""
    with redirect_stdout(io.StringIO()), ExitStack() as stack:
        cap = stack.enter_context(closing(Cap())) if has_cap else None
        yield Lab(stack, Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gl-costs-"))), cap)


def find_cap() -> bool:
    try:
        Cap().close()
    except OSError as error:
        print(f"No memory cgroup can be made here ({error}), so an input fails if VmHWM passes 512 MiB.")
        return False
    print("The router runs in a memory cgroup of 512 MiB with no swap. Drivers and browsers are outside it.")
    return True


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/test-costs", description="What requests cost: docs/limits.md.")
    parser.add_argument("pattern", nargs="?", default="", help="runs only the rows whose kind or input it matches")
    parser.add_argument("--only", choices=["floods", "growth"], help="runs one of the two tables")
    options = parser.parse_args()
    wanted = re.compile(options.pattern, re.IGNORECASE).search
    floods = [each for each in FLOODS if options.only != "growth" and wanted(f"{each.kind}: {each.name}")]
    series = [each for each in SERIES if options.only != "floods" and wanted(f"{each.kind}: {each.unit}")]
    if not floods and not series:
        parser.error("the pattern matches no row")

    # So that no process or cgroup is left behind.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(f"Measuring {BINARY}")
    began, has_cap, failed = time.monotonic(), find_cap(), 0
    if floods:
        print(f"\nEach input {COUNT} times at once, while another user sends commands:\n{FLOOD_HEAD}")
    for flood in floods:
        with fresh_lab(has_cap) as lab:
            survival = survive(flood, lab)
        print(flood_row(survival), flush=True)
        failed += bool(survival.faults)

    if series:
        print(f"\nOne input at the usual size, ten times that, a tenth of the largest, and the largest:\n{GROWTH_HEAD}")
    for each in series:
        growth = Growth(each, [])
        for size in each.sizes:
            with fresh_lab(has_cap) as lab:
                growth.costs.append(measure(each, size, lab))
        print(growth_row(growth), flush=True)
        failed += bool(growth.faults)

    print(f"\n{failed} of {len(floods) + len(series)} rows failed, in {time.monotonic() - began:.0f} s.")
    return 1 if failed else 0


sys.exit(main())
