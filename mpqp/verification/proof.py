"""Each region in rational arithmetic: the exact polyhedron on which its active set is optimal."""

from __future__ import annotations

import numpy as np

from mpqp.verification.partition import Partition
from mpqp.verification.report import Check


def check_exactly(partition: Partition) -> Check:
    """Prove where each active set is optimal, and compare the rows that bound that with the stored facets.

    The check of the KKT conditions shows that any difference between the two is within the tolerance.
    """
    from mpqp.exact.polyhedron import irredundant

    table, numbers, faults, same, rounded = partition.table, partition.statement.rows.number, [], 0, 0
    for region in range(len(table.centre)):
        try:
            rows, order = partition.exact_rows(region, partition.exact_laws(region))
        except ZeroDivisionError:
            faults.append(f"region {region}: its active constraints do not determine x")
            continue
        exact = irredundant(rows)
        if exact is None or len(partition.chart.origin) - len(exact.equations) < partition.chart.dimension:
            rounded += 1
        else:
            stored = table.source[slice(*table.facet_start[region : region + 2])]
            same += np.array_equal(np.sort(numbers[order[exact.source]]), np.sort(stored))
    proved = len(table.centre) - rounded - len(faults)
    summary = f"{proved} regions proved, {same} of them with just the stored facets"
    if rounded:
        summary += f"; {rounded} are regions only to within the data's last digits"
    return Check("exact", summary, tuple(faults))
