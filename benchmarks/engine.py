"""Every figure of the engine's performance page, with its answers checked.

Run from the checkout as `python -m benchmarks.engine [--pop FILE.mat] [SECTION ...]`, on an idle machine. The
sections `ppopt` and `paths` need the `bench` extra, and `pop`, `large`, `verify` and `largest` need the file.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from benchmarks import against_ppopt, growth, large, lookups, mending, paths, sampled, start_up, whole_library
from benchmarks.problems import pop_problems


def main() -> None:
    sections = {
        "ppopt": against_ppopt.run,
        "lookup": lambda _: lookups.run(),
        "at": sampled.report,
        "paths": lambda _: paths.run(),
        "growth": lambda _: growth.run(),
        "mending": lambda _: mending.run(),
        "start": lambda _: start_up.run(),
        "pop": whole_library.run,
        "large": large.run,
        "verify": whole_library.verify,
        "largest": large.verify,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(sections)}; default: all"
    )
    parser.add_argument("--pop", type=Path, help="a .mat file of the POP problem library")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"unknown section {unknown.pop()}")
    library = pop_problems(arguments.pop) if arguments.pop else []
    for name in arguments.sections or sections:
        print(f"\n## {name}\n", flush=True)
        sections[name](library)


if __name__ == "__main__":
    main()
