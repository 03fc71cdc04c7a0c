import io
import itertools

import matplotlib as mpl
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.path import Path as Outline
from PIL import Image
from scipy.spatial import ConvexHull

import mpqp
import visual
from tests.judges.drawn import area, artists, cover_counts, label_boxes, new_axes, outlines, points_in_view
from tests.judges.solved import solved


def clamp(p, **changes):
    """x = θ clipped to the unit cube: 3^p regions, whose facets are the planes θ_i = 0 and θ_i = 1."""
    data = {"Q": np.eye(p), "H": -np.eye(p), "lb": np.zeros(p), "ub": np.ones(p)}
    return mpqp.solve(mpqp.Problem(**data | {"theta_lb": -np.ones(p), "theta_ub": 2 * np.ones(p)} | changes))


def assert_tiles(ax, solution, theta_of=lambda points: points):
    """Each point of the view is under one polygon if it has a solution, and under none if it has not."""
    points, polygons = points_in_view(ax), outlines(ax)
    regions = solution.locate(theta_of(points))
    assert np.array_equal(cover_counts(polygons, points), regions >= 0)
    for corners in polygons:
        assert len(set(regions[Outline(corners).contains_points(points)])) <= 1


@pytest.mark.parametrize("name", ["two_inputs", "integrators_2_10", "facet_to_facet", "open_quadrant"])
def test_polygons_tile_the_domain(name):
    ax = visual.partition(solved(name), new_axes())
    assert len(outlines(ax)) == len(solved(name).regions)
    assert_tiles(ax, solved(name))


def test_polygons_have_the_areas_that_the_regions_vertices_give():
    solution = solved("integrators_2_10")
    drawn = [area(corners) for corners in outlines(visual.partition(solution, new_axes()))]
    assert drawn == pytest.approx(
        [ConvexHull(region.vertices).volume for region in solution.regions], abs=1e-8
    )


@given(seed=st.integers(0, 10**6), rank=st.integers(0, 3), bounded=st.booleans(), power=st.integers(-4, 4))
def test_degenerate_rescaled_and_unbounded_problems_tile(seed, rank, bounded, power):
    rng, unit = np.random.default_rng(seed), np.array([10.0**power, 1.0])
    root, A, F, H = (rng.integers(-2, 3, shape) for shape in [(rank, 3), (5, 3), (5, 2), (3, 2)])
    box = {"theta_lb": -3 * unit, "theta_ub": 3 * unit} if bounded else {}
    limits = {"lb": [-2] * 3, "ub": [2] * 3, "b": rng.integers(1, 3, 5)}
    solution = mpqp.solve(mpqp.Problem(Q=root.T @ root, H=H / unit, A=A, F=F / unit, **limits, **box))
    ax = visual.partition(solution, new_axes())
    assert len(outlines(ax)) == len(solution.regions)
    assert_tiles(ax, solution)


def test_every_corner_of_an_unbounded_partition_is_in_view():
    ax = visual.partition(clamp(2, theta_lb=None, theta_ub=None), new_axes())
    assert [*ax.get_xlim(), *ax.get_ylim()] == pytest.approx([-0.5, 1.5] * 2)
    assert sum(map(area, outlines(ax))) == pytest.approx(4)


def test_parallel_strips_with_no_corner_are_all_in_view():
    strips = mpqp.solve(mpqp.Problem(Q=[[1]], H=[[-1, -1]], lb=[40], ub=[50]))
    assert len(outlines(visual.partition(strips, new_axes()))) == 3


def test_a_huge_parameter_box_does_not_dwarf_the_domain():
    walls = {"A": np.zeros((4, 2)), "b": [2] * 4, "F": np.vstack([np.eye(2), -np.eye(2)])}
    ax = visual.partition(clamp(2, theta_lb=[-1e6] * 2, theta_ub=[1e6] * 2, **walls), new_axes())
    assert 2 < ax.get_xlim()[1] < 3
    assert artists(ax, "infeasible")


def test_the_infeasible_part_is_hatched_and_only_if_there_is_one():
    ax = visual.partition(solved("integrators_2_10"), new_axes())
    (hatched,), (regions,) = artists(ax, "infeasible"), artists(ax, "regions")
    assert hatched.get_hatch()
    assert hatched.zorder < regions.zorder
    assert area(outlines(ax, "infeasible")[0]) == pytest.approx(20 * 6)
    assert not artists(visual.partition(solved("two_inputs"), new_axes()), "infeasible")


def test_partial_and_empty_solutions_say_what_they_are():
    problem = solved("integrators_2_10").problem
    partial = mpqp.solve(problem, max_regions=20)
    ax = visual.partition(partial, new_axes())
    assert_tiles(ax, partial)
    assert "region_limit" in ax.get_title()
    assert "unexplored" in ax.get_legend().texts[0].get_text()
    ax = visual.partition(
        mpqp.solve(problem.replace(b=problem.b - 100)), new_axes(), colour="cost", labels=True
    )
    assert "infeasible" in ax.get_title()
    assert not outlines(ax)
    assert area(outlines(ax, "infeasible")[0]) == pytest.approx(20 * 6)


@pytest.mark.parametrize(
    ("name", "ends"), [("merit_order", [0, 10, 50, 70]), ("distant_box", 1e6 + np.r_[0, 3, 4])]
)
def test_one_parameter_gives_intervals(name, ends):
    bands = outlines(visual.partition(solved(name), new_axes()))
    drawn = sorted((band[:, 0].min(), band[:, 0].max()) for band in bands)
    assert np.allclose(drawn, list(itertools.pairwise(ends)), rtol=0, atol=1e-7)


def test_a_slice_is_taken_where_it_is_asked_for():
    solution = solved("masses_2_6")
    ax = visual.partition(solution, new_axes(), axes=["theta3", 1], at={0: 0.5, "theta2": -1})
    assert_tiles(ax, solution, lambda y: np.c_[0 * y[:, 0] + 0.5, y[:, 1], 0 * y[:, 0] - 1, y[:, 0]])
    assert ax.get_title() == r"slice at $\theta_{0}$ = 0.5, $\theta_{2}$ = −1"


@pytest.mark.parametrize("level", [-1, 0, 1, 2])
def test_a_slice_that_lies_in_a_facet_shows_one_layer(level):
    polygons = outlines(visual.partition(clamp(3), new_axes(), at={2: level}))
    assert [area(corners) for corners in polygons] == pytest.approx([1] * 9)


def test_the_default_slice_meets_a_domain_that_is_off_centre():
    solution = clamp(3, A=[[0, 0, 0]], b=[-1.5], F=[[0, 0, 1]])
    assert len(outlines(visual.partition(solution, new_axes()))) == 9


def test_a_flat_domain_is_drawn_as_its_segment():
    (lines,) = artists(visual.partition(solved("flat_domain"), new_axes()), "regions")
    assert np.allclose(sorted(map(tuple, np.vstack(lines.get_segments()))), [(-0.5, -1), (0.5, 1)])


def test_a_slice_of_a_flat_domain_stays_inside_it():
    solution = clamp(3, A_eq=[[0, 0, 0]], F_eq=[[1, 1, -1]])
    assert_tiles(visual.partition(solution, new_axes()), solution, lambda y: np.c_[y, y.sum(axis=1)])
    with pytest.raises(ValueError, match="cannot be held"):
        visual.partition(solution, new_axes(), at={2: 1.9})


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("colour", ["region", "active", "cost"])
def test_fixed_parameters_leave_a_point_a_line_or_a_plane(p, colour):
    for fixed in range(1, p + 1):
        lower, upper = [0.5] * fixed + [-1] * (p - fixed), [0.5] * fixed + [2] * (p - fixed)
        ax = new_axes("3d" if p == 3 else None)
        visual.partition(clamp(p, theta_lb=lower, theta_ub=upper), ax, colour=colour, labels=p < 3)
        ax.figure.draw_without_rendering()
        assert len(artists(ax, "regions")[0].get_paths()) == 3 ** (p - fixed)


def test_polyhedra_have_the_regions_volumes():
    solution = solved("integrators_3_8")
    faces = artists(visual.partition(solution, new_axes("3d"), gap=0), "regions")[0].faces
    volumes = np.bincount(faces.owner, (faces.middles * faces.normals).sum(axis=1) / 3)
    assert volumes == pytest.approx(
        [ConvexHull(region.vertices).volume for region in solution.regions], abs=1e-6
    )


@pytest.mark.parametrize(("elevation", "azimuth"), [(30, -60), (-20, 130)])
def test_nearer_polyhedra_are_painted_over_farther_ones(elevation, azimuth):
    ax = new_axes("3d")
    (solids,) = artists(visual.partition(solved("integrators_3_8"), ax), "regions")
    ax.view_init(elevation, azimuth)
    ax.figure.draw_without_rendering()
    projected = np.c_[solids.faces.points, np.ones(len(solids.faces.points))] @ ax.M.T
    faces = solids.faces.moved(projected[:, :3] / projected[:, 3:]).corners()
    planes = {
        face[:3, :2].round(9).tobytes(): np.linalg.lstsq(np.c_[face[:, :2], np.ones(len(face))], face[:, 2])[
            0
        ]
        for face in faces
    }
    points = np.random.default_rng(0).uniform(-0.04, 0.04, (400, 2))
    top, nearest = np.full((2, len(points)), np.inf)
    for corners in outlines(ax):
        under = Outline(corners).contains_points(points)
        if under.any():
            top[under] = np.c_[points[under], np.ones(under.sum())] @ planes[corners[:3].round(9).tobytes()]
            nearest = np.minimum(nearest, top)
    assert np.isfinite(top).sum() > 100
    assert np.array_equal(top, nearest)


def share_a_side(first, second):
    for a, b in zip(first, np.roll(first, -1, axis=0), strict=True):
        length = np.linalg.norm(b - a)
        if length > 1e-6:
            along, across = ((second - a) @ np.array([b - a, (b - a)[::-1] * [1, -1]]).T / length).T
            on_line = along[np.abs(across) < 1e-8]
            if len(on_line) > 1 and min(on_line.max(), length) - max(on_line.min(), 0) > 1e-4:
                return True
    return False


@pytest.mark.parametrize("name", ["integrators_2_10", "facet_to_facet", "masses_2_6"])
def test_neighbours_never_share_a_colour(name):
    with visual.paper_style():  # It has the fewest colours, and reuses them most.
        grey = visual.partition(solved(name), new_axes())
    for ax in (grey, visual.partition(solved(name), new_axes())):
        polygons, colours = outlines(ax), artists(ax, "regions")[0].get_facecolor()
        low, high = (np.array([end(corners, axis=0) for corners in polygons]) for end in (np.min, np.max))
        near = np.argwhere(
            np.triu((low[:, None] < high + 1e-6).all(2) & (high[:, None] > low - 1e-6).all(2), 1)
        )
        pairs = [(i, j) for i, j in near if share_a_side(polygons[i], polygons[j])]
        assert len(pairs) >= len(polygons)
        assert all((colours[i] != colours[j]).any() for i, j in pairs)
        assert len(np.unique(colours, axis=0)) <= 7


def test_the_colour_bar_reads_the_number_of_active_constraints():
    solution = solved("integrators_2_10")
    ax = visual.partition(solution, new_axes(), colour="active")
    bar = ax.figure.axes[1].collections[-1]
    counts = np.array([len(region.active_set) for region in solution.regions])
    assert np.array_equal(artists(ax, "regions")[0].get_facecolor(), bar.to_rgba(counts))
    assert len(np.unique(bar.to_rgba(counts), axis=0)) == len(set(counts))


def test_colour_by_an_output_shows_its_values():
    (image,) = visual.partition(clamp(2), new_axes(), colour="x1", limits=[(-1, 2), (-0.5, 1.5)]).images
    values = image.get_array()
    heights = -0.5 + 2 * (np.arange(len(values)) + 0.5) / len(values)
    assert image.origin == "lower"
    assert np.allclose(values, heights.clip(0, 1)[:, None])


def test_labels_name_their_regions_and_stay_inside_them():
    solution, shown = solved("integrators_2_10"), []
    for size in (4, 12):
        ax = visual.partition(solution, new_axes(size=(size, size)), labels=True)
        boxes = label_boxes(ax)
        for text, box in boxes.items():
            points = box.corners() if text.get_rotation() == 0 else box.corners().mean(axis=0, keepdims=True)
            assert set(solution.locate(ax.transData.inverted().transform(points))) == {int(text.get_text())}
        shown.append(len(boxes))
    assert 5 < shown[0] < shown[1] < len(solution.regions)


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_files_are_written_and_names_stay_text(kind, start):
    names = [r"$\broken{$ <b>", "price in $", "$ and $"]
    ax = visual.partition(clamp(3, theta_names=names), new_axes(), labels=lambda region: r"$\oops$")
    ax.figure.savefig(file := io.BytesIO(), format=kind)
    assert file.getvalue().startswith(start)


def test_the_paper_style_is_grey_one_column_wide_and_ends_with_its_block():
    before = dict(mpl.rcParams)
    with visual.paper_style():
        figure = visual.partition(solved("two_inputs"), colour="cost").figure
        figure.savefig(file := io.BytesIO(), dpi=100)
    pyplot.close(figure)
    pixels = np.asarray(Image.open(file))
    assert pixels.shape[1] == 350
    assert not np.ptp(pixels[..., :3], axis=2).any()
    assert mpl.rcParams["figure.figsize"] == before["figure.figsize"]
    assert np.ptp(
        artists(visual.partition(solved("two_inputs"), new_axes()), "regions")[0].get_facecolor()[0, :3]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": [0, 0]}, "must differ"),
        ({"axes": [0, "speed"]}, "no axis 'speed'"),
        ({"axes": [0, 1, 2]}, "shows 1 or 2"),
        ({"at": {0: 1}}, "on an axis"),
        ({"at": [1, 2]}, "expected"),
        ({"at": {2: np.nan}}, "finite"),
        ({"limits": [(1, 0), (0, 1)]}, "limits"),
        ({"colour": "regoin"}, "no variable 'regoin'"),
        ({"labels": "yes"}, "labels must be"),
        ({"gap": 1}, "gap"),
    ],
)
def test_bad_options_are_named_before_anything_is_drawn(options, message):
    ax = new_axes()
    with pytest.raises(ValueError, match=message):
        visual.partition(clamp(3), ax, **options)
    assert not ax.collections


def test_the_curve_is_the_known_cost_and_ends_with_the_domain():
    (line,) = artists(visual.law(solved("merit_order"), new_axes()), "law")
    t, cost = line.get_xydata()[np.isfinite(line.get_ydata())].T
    known = np.select(
        [t < 10, t < 50], [10 * t + t**2 / 2, 20 * t - 50], 800 + 10 * (t - 40) + (t - 40) ** 2 / 2
    )
    assert (t.min(), t.max()) == pytest.approx((0, 70))
    assert cost == pytest.approx(known, abs=0.1)


def test_a_multiplier_that_jumps_is_drawn_with_a_break():
    ramp = mpqp.Problem(c=[3], A=[[-1]], F=[[-1]], lb=[0], theta_lb=[-1], theta_ub=[1])
    (line,) = artists(visual.law(mpqp.solve(ramp), new_axes(), of=("dual", "A[0]")), "law")
    y = line.get_ydata()
    assert set(y[np.isfinite(y)].round(9)) == {0, 3}
    assert np.nanmax(np.abs(np.diff(y))) < 1e-9


def test_contours_lie_at_their_levels():
    (filled,) = artists(visual.law(clamp(2), new_axes(), of=lambda theta: theta @ [1, 2]), "law")
    for (low, high), path in zip(itertools.pairwise(filled.levels), filled.get_paths(), strict=True):
        heights = path.vertices @ [1, 2]
        assert (heights.min(), heights.max()) == pytest.approx((low, high), abs=0.02)


def test_a_surface_has_the_laws_heights_over_the_whole_domain():
    (surface,) = artists(visual.law(clamp(2), new_axes("3d"), of=0), "law")
    x, _, z = surface.faces.points.T
    assert z == pytest.approx(x.clip(0, 1), abs=1e-3)
    assert surface.faces.normals[:, 2].sum() == pytest.approx(9)


def test_a_law_on_a_line_is_a_curve():
    (line,) = artists(visual.law(solved("flat_domain"), new_axes()), "law")
    t, cost = line.get_xydata()[np.isfinite(line.get_ydata())].T
    assert cost == pytest.approx(t**2 / 2, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "surface"}, "projection"),
        ({"kind": "bars"}, "kind must be"),
        ({"of": ("dual", 99)}, "no constraint 99"),
        ({"of": [0, 1], "kind": "contours"}, "shows one"),
        ({"of": lambda theta: theta}, "one number for each"),
    ],
)
def test_bad_laws_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        visual.law(clamp(2), new_axes(), **options)
