import argparse
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from .compare import Verdict, compare, compare_tours, our_hub, seleniums_hub
from .plan import Settings, plan


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="scripts/compare-hubs", description="Plays generated scenarios on Selenium's hub and on ours."
    )
    parser.add_argument("count", nargs="?", type=int, default=200, help="of scenarios (default 200)")
    parser.add_argument("--seed", type=int, default=0, help="of the first; the rest count up from it (default 0)")
    parser.add_argument("--steps", action="store_true", help="print each scenario's fleet and steps")
    options = parser.parse_args()
    if options.count < 1:
        parser.error("count must be above zero")

    # So that no JVM is left behind.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    plans = [plan(seed) for seed in range(options.seed, options.seed + options.count)]
    began, total, failed = time.monotonic(), Verdict(), []
    actions, outcomes = Counter[str](), Counter[str]()

    def note(name: str, verdict: Verdict) -> None:
        total.steps += verdict.steps
        total.allowed += verdict.allowed
        total.races += verdict.races
        if verdict.faults:
            failed.append(name)
            print(f"{name} differs:", *verdict.faults[:10], sep="\n  ", flush=True)

    with tempfile.TemporaryDirectory(prefix="compare-hubs-") as folder:
        for settings in sorted({each.settings for each in plans}):
            with seleniums_hub(Path(folder), settings) as theirs:
                if settings == Settings():
                    with our_hub(Path(folder), settings) as ours:
                        note("The tour", compare_tours(theirs, ours))
                for each in (each for each in plans if each.settings == settings):
                    recording, verdict = compare(each, theirs, Path(folder))
                    if options.steps:
                        print(each, *(f"{n}. {step}" for n, (step, _) in enumerate(recording, 1)), sep="\n")
                    note(f"Seed {each.seed}", verdict)
                    actions.update(step.action for step, _ in recording)
                    answers = [answer for _, seen in recording for answer in seen.get("answers", {}).values()]
                    outcomes.update("started" if answer["status"] == 200 else "refused" for answer in answers)

    print(f"{len(plans)} scenarios and {total.steps} steps in {time.monotonic() - began:.0f} s")
    for title, counts in ("Steps", actions), ("Creates", outcomes), ("Allowed differences", total.allowed):
        print(f"{title}:", *(f"{count:7}  {name}" for name, count in counts.most_common()), sep="\n")
    print(f"Recorded again, as Selenium's hub did not repeat itself: {total.races}")
    print(f"With other differences: {', '.join(failed) or 'none'}")
    return 1 if failed else 0


sys.exit(main())
