"""The facets of a region with many rows, against Qhull."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from crp.area.facets import facets_among


@pytest.mark.parametrize("shape", ["bounded", "open", "with a line"])
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), known=st.integers(0, 10))
def test_the_facets_are_the_vertices_of_the_polar(shape, seed, known):
    rng = np.random.default_rng(seed)
    polar = rng.normal(size=(600, 4))
    if shape == "open":
        polar[:, 0] = np.abs(polar[:, 0])
    expected = set(ConvexHull(np.vstack([polar, np.zeros(4)])).vertices) - {len(polar)}
    normals = polar * [1, 0.1, 10, 100]
    if shape == "with a line":
        normals = np.pad(normals, ((0, 0), (0, 1)))
    normals = normals @ np.linalg.qr(rng.normal(size=(normals.shape[1],) * 2))[0]
    slacks = np.c_[-normals, np.ones(len(polar))] / np.linalg.norm(normals, axis=1, keepdims=True)
    assert set(facets_among(slacks, known)) == expected
