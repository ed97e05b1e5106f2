import argparse
import json
import os
import random
import signal
import sys
import time
from dataclasses import asdict

from harness import ROOT

from .report import report, timeline
from .run import run
from .verdict import failures, judge


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/chaos", description="Puts a fleet through faults: docs/chaos.md.")
    parser.add_argument("minutes", nargs="?", type=float, default=5, help="of faults, quiet points apart (default 5)")
    parser.add_argument("--seed", type=int, default=random.randrange(1_000_000), help="of the faults (default random)")
    parser.add_argument("--data-path", choices=["standard", "lean"], default="standard")
    options = parser.parse_args()
    if not 0 < options.minutes < float("inf"):
        parser.error("minutes must be above zero")

    # So that no frozen process is left behind.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logs = ROOT / f".cache/chaos/{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"
    logs.mkdir(parents=True)
    command = f"scripts/chaos {options.minutes:g} --seed {options.seed} --data-path {options.data_path}"
    print(f"{command}\nEvidence goes to {logs.relative_to(ROOT)}", flush=True)

    record = run(options.minutes, options.seed, options.data_path, logs)
    (logs / "record.json").write_text(json.dumps(asdict(record)))
    findings = judge(record)
    cores = sum(os.times()[:4]) / (time.time() - record.started)
    text = "\n".join([f"{time.time() - record.started:.0f} s in all, on {cores:.2f} cores", *report(record, findings)])
    (logs / "report.txt").write_text(f"{command}\n{text}\n")
    (logs / "timeline.txt").write_text("\n".join([*timeline(record, findings), ""]))
    print(text)
    return 1 if failures(findings) else 0


sys.exit(main())
