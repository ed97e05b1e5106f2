"""Reads Prometheus's text format."""

import json
import re
from typing import NamedTuple

SAMPLE = re.compile(r"^(\w+)(?:\{(.*)\})? (\S+)$", re.MULTILINE)
LABEL = re.compile(r'(\w+)=("(?:[^"\\]|\\.)*")')


class Sample(NamedTuple):
    name: str
    labels: dict[str, str]
    value: float


class Metrics:
    def __init__(self, text: str) -> None:
        self.text = text
        self._samples = [
            Sample(name, {key: json.loads(quoted) for key, quoted in LABEL.findall(labels)}, float(value))
            for name, labels, value in SAMPLE.findall(text)
        ]

    def samples(self, name: str, /, **labels: str) -> list[Sample]:
        return [sample for sample in self._samples if sample.name == name and labels.items() <= sample.labels.items()]

    def total(self, name: str, /, **labels: str) -> float:
        """The sum of the samples that have these labels; 0 if there are none."""
        return sum(sample.value for sample in self.samples(name, **labels))
