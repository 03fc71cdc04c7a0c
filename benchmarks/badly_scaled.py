"""The tests' badly scaled problems in greater number, each judged in rational arithmetic.

`python -m benchmarks.badly_scaled [COUNT] [--first SEED] [--processes N]`
"""

from __future__ import annotations

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.timing import heading, row
from mpqp.tolerances import TOLERANCES
from tests.judges.hard_oracle import check_hard
from tests.judges.hard_problems import KINDS

COLUMNS = ("complete", "in extended precision", "infeasible", "unbounded", "incomplete", "wrong")


def outcome(kind: str, seed: int) -> list[str]:
    try:
        solution = check_hard(kind, seed)
    except Exception as error:
        print(f"{kind} {seed}: {error!r:.300}", flush=True)
        return ["wrong"]
    precise = solution.status == "complete" and solution.chart.distance < TOLERANCES.distance
    return [str(solution.status), *["in extended precision"] * precise]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    seeds, wrong = range(arguments.first, arguments.first - (-arguments.count // len(KINDS))), 0
    heading("Kind", "Problems", *COLUMNS)
    with ProcessPoolExecutor(arguments.processes) as pool:
        for kind in KINDS:
            counts = Counter(
                word for words in pool.map(partial(outcome, kind), seeds, chunksize=10) for word in words
            )
            row(kind, len(seeds), *(counts[column] for column in COLUMNS))
            wrong += counts["wrong"]
    return int(wrong > 0)


if __name__ == "__main__":
    raise SystemExit(main())
