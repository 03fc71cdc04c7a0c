"""All that `crp` and `visual` use of the engine beyond its public names. It is no promise to anyone else."""

from mpqp.display.html import html_table, html_text
from mpqp.display.latex import symbol
from mpqp.polyhedra.polyhedron import normalised
from mpqp.polyhedra.table import BOUNDARY, owners
from mpqp.problem import numbers_of
from mpqp.statement.remarks import without_remarks
from mpqp.statement.rows import parameter_set

__all__ = [
    "BOUNDARY",
    "html_table",
    "html_text",
    "normalised",
    "numbers_of",
    "owners",
    "parameter_set",
    "symbol",
    "without_remarks",
]
