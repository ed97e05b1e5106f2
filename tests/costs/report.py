"""The results as the rows of Markdown tables."""

from harness.resources import MIB

from .growth import Growth
from .survival import Survival


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def _head(*titles: str) -> str:
    return f"\n{_row(*titles)}\n{'|---' * len(titles)}|"


def _verdict(faults: list[str]) -> str:
    return f"**Failed:** {'; '.join(faults)}" if faults else "ok"


FLOOD_HEAD = _head("Kind", "Input", "Outcomes", "Seconds", "Peak MiB", "Slowest command, ms", "Verdict")
GROWTH_HEAD = _head("Kind", "Sizes", "CPU ms", "Added MiB", "Verdict")


def flood_row(result: Survival) -> str:
    return _row(
        result.flood.kind,
        result.flood.name,
        ", ".join(f"{outcome} ({count})" for outcome, count in sorted(result.outcomes.items())),
        f"{result.seconds:.1f}",
        "" if result.peak is None else f"{result.peak / MIB:.0f}",
        f"{1000 * max(result.commands, default=0):.0f}",
        _verdict(result.faults),
    )


def growth_row(result: Growth) -> str:
    return _row(
        result.series.kind,
        f"{' / '.join(f'{size:,}' for size in result.series.sizes)} {result.series.unit}",
        " / ".join(f"{1000 * cost.seconds:.1f}" for cost in result.costs),
        " / ".join(f"{cost.memory / MIB:.1f}" for cost in result.costs),
        _verdict(result.faults),
    )
