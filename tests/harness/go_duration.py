"""Durations as Go reads and writes them."""

import re

UNITS = {"ns": 1e-9, "us": 1e-6, "\u00b5s": 1e-6, "\u03bcs": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "h": 3600}
PART = rf"([0-9]+\.?[0-9]*|\.[0-9]+)({'|'.join(UNITS)})"
LONGEST = 2**63 / 1e9


def parse(text: str) -> float | None:
    """In seconds, or None if it is no duration."""
    if not re.fullmatch(rf"[-+]?(0|({PART})+)", text):
        return None
    seconds = sum(float(number) * UNITS[unit] for number, unit in re.findall(PART, text))
    if seconds > LONGEST:
        return None
    return -seconds if text.startswith("-") else seconds


def show(seconds: float) -> str:
    if seconds < 1:
        return f"{seconds * 1000:g}ms"
    minutes, rest = divmod(seconds, 60)
    hours, minutes = divmod(int(minutes), 60)
    return f"{f'{hours}h' if hours else ''}{f'{minutes}m' if seconds >= 60 else ''}{rest:g}s"
