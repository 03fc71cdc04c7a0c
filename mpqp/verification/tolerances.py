"""The referee's tolerances. None is the search's, so loosening the search cannot loosen its check."""

from __future__ import annotations

from mpqp.tolerances import EPSILON, TOLERANCES

#: A residual or an error of x that is accepted, relative to the terms that make it up.
ACCEPTED = TOLERANCES.verification
#: The relative error that computing the data, and changing their units, is taken to have left in them.
DATA_ERROR = 8 * EPSILON
#: No larger entry, in the user's own units, is taken for a zero that was computed, whatever stands beside it.
LARGEST_ZERO = 1e-9
#: The rounding error of a sum of some tens of terms, relative to their sizes.
SUM_ERROR = 1e-14
#: How far a facet may lie from where its row is zero, relative to its region's scale: strictly, and otherwise.
FACET_ERROR = 1e-9
LENIENT_FACET_FACTOR = 100.0
#: A coefficient this small beside its own terms has cancelled.
CANCELLED = 1e-10
#: A multiplier is known no better than to this share of the largest force.
LEAST_FORCE = 1e-12
#: The ridge that keeps huge combinations out of a certificate, which could make anything of rounding errors.
RIDGE = 1e-13
#: What an updated inverse may leave over in a test, relative to the right-hand side. Beyond that it is made afresh.
UPDATE_ERROR = 1e-8
#: The most that the weights may add up to in a certificate that comes from an active set. Heavier ones face the ridge.
HEAVIEST_CERTIFICATE = 1e8
#: A point this deep in a region, relative to its own scale, is inside however far the facets may be off.
CLEARLY_INSIDE = 1e-5
