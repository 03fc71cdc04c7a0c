import base64
import io
import itertools
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image

import crp
import visual
from tests.judges.drawn import area, artists, cover_counts, label_boxes, new_axes, outlines, points_in_view


@cache
def dispatched(case, method="crp"):
    return crp.dispatch(crp.read_case(case), method=method)


@pytest.fixture(scope="module")
def walk():
    result = crp.dispatch(crp.systems.ieee44_1(), rule="published", start=[38, 36], step=0.3)
    assert result.rounds >= 3
    return result


def arrows(ax, kind):
    return np.array([(arrow.xyann, arrow.xy) for arrow in artists(ax, kind)])


def marks(ax, kind):
    return artists(ax, kind)[0].get_xydata()


@pytest.mark.parametrize("units", ["mw", "degrees"])
def test_arrows_join_the_recorded_points(walk, units):
    boundary = crp.split(walk.grid).boundary
    shown = boundary.tie_flows_mw if units == "mw" else lambda theta: boundary.angles_deg(theta)[..., 1:]
    sent, optima = (shown([getattr(each, name) for each in walk.history]) for name in ("theta", "optimum"))
    ax = visual.trajectory(walk, new_axes(), units=units)
    assert np.allclose(arrows(ax, "master problem"), np.stack([sent, optima], axis=1))
    assert np.allclose(arrows(ax, "projection step"), np.stack([optima[:-1], sent[1:]], axis=1))
    assert np.allclose(marks(ax, "state sent"), sent)
    assert np.allclose(marks(ax, "optimum"), shown(walk.theta))


def test_the_optimum_is_marked_at_the_joint_dispatchs_tie_flows():
    flows = [tie.flow_mw for tie in dispatched("ieee44-2", "jed").tie_lines]
    assert np.allclose(
        marks(visual.trajectory(dispatched("ieee44-2"), new_axes()), "optimum"), flows, atol=1e-3
    )


def test_the_overlay_is_the_partition_of_the_joint_problem(walk):
    ax, joint = visual.trajectory(walk, new_axes()), crp.joint_cost(walk.grid)
    points = points_in_view(ax)
    assert np.array_equal(cover_counts(outlines(ax), points), joint.locate(points) >= 0)
    known = sorted(area(region.vertices) for region in joint.regions)
    assert sorted(map(area, outlines(ax))) == pytest.approx(known, abs=1e-5)


@pytest.mark.parametrize("background", ["partition", "visited"])
def test_the_shaded_regions_are_those_that_the_areas_sent(walk, background):
    ax, limits = visual.trajectory(walk, new_axes(), background=background), crp.split(walk.grid).boundary
    points = points_in_view(ax)
    for polygon, each in zip(outlines(ax, "visited"), walk.history, strict=True):
        inside = np.all(
            [(points @ rows.A.T <= rows.b).all(axis=1) for rows in (limits, *each.regions)], axis=0
        )
        assert np.array_equal(cover_counts([polygon], points), inside)
    assert bool(outlines(ax)) == (background == "partition")


def test_stopping_early_keeps_the_frame_and_hides_the_rest(walk):
    whole, early = visual.trajectory(walk, new_axes()), visual.trajectory(walk, new_axes(), rounds=1)
    assert early.axis() == whole.axis()
    assert len(outlines(early, "visited")) == len(arrows(early, "master problem")) == 1
    assert not len(marks(early, "optimum"))


def test_an_unproved_state_is_not_called_the_optimum(walk):
    stopped = crp.dispatch(walk.grid, rule="published", start=[38, 36], max_rounds=1)
    ax = visual.trajectory(stopped, new_axes())
    assert not artists(ax, "optimum")
    assert np.allclose(marks(ax, "best state (round_limit)"), stopped.theta)


def test_a_walk_with_no_feasible_state_is_drawn_in_the_hatching(walk):
    ax = visual.trajectory(crp.dispatch(walk.grid, rule="published", start=[-30, 40]), new_axes())
    sent = marks(ax, "state sent")
    assert (cover_counts(outlines(ax, "infeasible"), sent), cover_counts(outlines(ax), sent)) == (1, 0)


def test_one_tie_gives_a_walk_along_the_cost():
    ax = visual.trajectory(dispatched("six-bus"), new_axes())
    flow, cost = marks(ax, "cost").T
    assert cost == pytest.approx(3080 + 0.1 * (flow - 50) ** 2)
    assert np.allclose(marks(ax, "optimum"), [50, 3080])


@pytest.mark.parametrize("case", ["case30", "case39", "case24_ieee_rts", "ieee448"])
def test_a_slice_passes_through_the_optimum(case):
    result = dispatched(case)
    ax = visual.trajectory(result, new_axes())
    values = {f"flow {tie.from_bus}–{tie.to_bus} (MW)": tie.flow_mw for tie in result.tie_lines}
    values |= {
        f"{name} (MW)": value
        for name, value in zip(crp.split(result.grid).boundary.names, result.theta, strict=True)
    }
    optimum = marks(ax, "optimum")
    assert np.allclose(optimum, [values[ax.get_xlabel()], values[ax.get_ylabel()]])
    assert "slice" in ax.get_title()
    # The visited regions come from the walk and the overlay from the figure's own solves: they must agree.
    points = points_in_view(ax, 20_000)
    visited, cells = (cover_counts(outlines(ax, gid), points) for gid in ("visited", "regions"))
    assert visited.any()
    assert cells.max() == 1
    assert cells[visited > 0].all()


def test_labels_of_crowded_states_do_not_collide():
    boxes = label_boxes(visual.trajectory(crp.dispatch(crp.systems.ieee44_2(), rule="published"), new_axes()))
    assert len(boxes) >= 3
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes.values(), 2))


def test_the_overlay_is_where_every_area_has_a_region(walk):
    *own, both = visual.area_partitions(walk)
    pyplot.close(both.figure)
    points = points_in_view(both)
    first, second = (cover_counts(outlines(panel), points) for panel in own)
    assert first.sum() > second.sum() > 0
    assert np.array_equal(cover_counts(outlines(both), points), first * second)


def test_convergence_shows_the_history(walk):
    cost, bound = visual.convergence(walk, new_axes()).lines
    assert cost.get_ydata().tolist() == [each.cost for each in walk.history]
    assert bound.get_ydata().tolist() == [each.lower_bound for each in walk.history]


def test_a_comparison_measures_from_the_joint_optimum():
    results = {method: dispatched("ieee44-1", method) for method in ("jed", "lr", "crp")}
    lr, walked = visual.convergence(results, new_axes()).lines
    assert lr.get_ydata() == pytest.approx(
        [abs(each.cost / results["jed"].cost - 1) for each in results["lr"].history]
    )
    assert walked.get_ydata()[-1] < 1e-6
    (alone,) = visual.convergence({"lr": results["lr"]}, new_axes()).lines
    assert alone.get_ydata().tolist() == [each.cost for each in results["lr"].history]


@pytest.mark.parametrize("case", ["ieee44-2", "ieee448", "case24_ieee_rts"])
def test_the_diagrams_arrows_add_up_to_each_areas_export(case):
    result = dispatched(case, "jed")
    ax = visual.network(result, new_axes())
    centres = np.array([circle.center for circle in artists(ax, "area")])
    amounts = [float(found[1]) for text in ax.texts if (found := re.match(r"([\d.]+) MW", text.get_text()))]
    exports = np.zeros(len(centres))
    for arrow, amount in zip(artists(ax, "tie"), amounts, strict=True):
        shaft = arrow.get_path().vertices[:2]
        exports[np.linalg.norm(shaft[:, None] - centres, axis=2).argmin(axis=1)] += [amount, -amount]
    assert exports == pytest.approx([each.net_export_mw for each in result.areas], abs=0.2)


def test_many_areas_get_one_arrow_for_each_pair():
    grid = crp.read_case("case14", areas={bus: bus // 2 for bus in range(1, 15)})
    ax = visual.network(crp.dispatch(grid, method="jed"), new_axes())
    centres = np.array([circle.center for circle in artists(ax, "area")])
    tails = [
        np.linalg.norm(arrow.get_path().vertices[0] - centres, axis=1).min() for arrow in artists(ax, "tie")
    ]
    ties = grid.branches.take(grid.ties)
    assert len(tails) == len(set(zip(ties.from_bus // 2, ties.to_bus // 2, strict=True)))
    assert tails == pytest.approx([artists(ax, "area")[0].radius] * len(tails))


def test_comparisons_can_share_their_axis():
    for ax in new_axes().figure.subplots(1, 2, sharey=True):
        visual.convergence({"crp": dispatched("ieee44-2")}, ax)
        assert ax.get_yscale() == "log"


def test_area_names_stay_text():
    grid = crp.systems.six_bus().with_areas({bus: r"$\bad{$" if bus < 4 else "_east" for bus in range(1, 7)})
    ax = visual.network(crp.dispatch(grid), new_axes())
    ax.figure.savefig(io.BytesIO(), format="svg")
    assert ax.texts[0].get_text().startswith(r"Area \$\bad{\$")


def test_the_animation_has_a_frame_for_each_move_and_keeps_its_style(walk, tmp_path):
    with visual.paper_style():
        film = visual.animate(walk, background="visited")
    film.save(tmp_path / "walk.gif", dpi=40)
    inline = base64.b64decode(re.search(r"base64,([^\"]+)", film._repr_html_())[1])
    for source in (tmp_path / "walk.gif", io.BytesIO(inline)):
        with Image.open(source) as gif:
            assert gif.n_frames == 2 * walk.rounds
            gif.seek(gif.n_frames - 1)
            assert not np.ptp(np.asarray(gif.convert("RGB")), axis=2).any()


def test_results_with_nothing_to_draw_are_refused(walk):
    with pytest.raises(ValueError, match="no walk"):
        visual.trajectory(dispatched("ieee44-1", "lr"))
    with pytest.raises(ValueError, match="no tie-line"):
        visual.trajectory(dispatched("case9"))
    with pytest.raises(ValueError, match="no rounds"):
        visual.convergence(dispatched("ieee44-1", "jed"))
    with pytest.raises(ValueError, match="no dispatch"):
        visual.network(replace(walk, p_mw=None))
    with pytest.raises(ValueError, match="units must be"):
        visual.trajectory(walk, units="radians")
    with pytest.raises(TypeError, match="Grid"):
        visual.trajectory(walk.grid)
