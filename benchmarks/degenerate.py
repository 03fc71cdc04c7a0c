"""The tests' generated problems, in greater number: `python -m benchmarks.degenerate [COUNT]`."""

from __future__ import annotations

import sys
from collections import Counter

from tests.judges.oracle import check_generated

if __name__ == "__main__":
    outcomes, regions = Counter[str](), 0
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 3000):
        try:
            solution = check_generated(seed)
        except Exception as error:
            print(f"seed {seed}: {error!r}")
            outcomes["FAILED"] += 1
        else:
            outcomes[solution.status.value] += 1
            regions += len(solution.regions)
    print(dict(outcomes), f"{regions} regions")
    sys.exit(bool(outcomes["FAILED"]))
