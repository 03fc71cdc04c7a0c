"""All that `crp` and `visual` use of the engine beyond its public names. It is no promise to anyone else."""

from mpqp.display.html import html_table, html_text
from mpqp.display.latex import symbol
from mpqp.display.names import spoken, spoken_names
from mpqp.display.words import in_text, region_in_words
from mpqp.engine import UncheckedEngine
from mpqp.keywords import keywords_of, known_keywords, unknown_among
from mpqp.mpc.simulation import ClosedLoop
from mpqp.polyhedra.polyhedron import facet_rows, normalised, support
from mpqp.polyhedra.table import BOUNDARY, FLAT, owners
from mpqp.problem import integers_of, numbers_of, refuse_integers
from mpqp.reduction.scaling import column_scales
from mpqp.search.limits import processors
from mpqp.search.progress_bar import DelayedBar
from mpqp.separable import Choice, Optima, Outcome, SeparableSolver
from mpqp.statement.computed_zeros import without_computed_zeros
from mpqp.statement.remarks import without_remarks
from mpqp.statement.rows import inequalities, parameter_set
from mpqp.warning import warn

__all__ = [
    "BOUNDARY",
    "FLAT",
    "Choice",
    "ClosedLoop",
    "DelayedBar",
    "Optima",
    "Outcome",
    "SeparableSolver",
    "UncheckedEngine",
    "column_scales",
    "facet_rows",
    "html_table",
    "html_text",
    "in_text",
    "inequalities",
    "integers_of",
    "keywords_of",
    "known_keywords",
    "normalised",
    "numbers_of",
    "owners",
    "parameter_set",
    "processors",
    "refuse_integers",
    "region_in_words",
    "spoken",
    "spoken_names",
    "support",
    "symbol",
    "unknown_among",
    "warn",
    "without_computed_zeros",
    "without_remarks",
]
