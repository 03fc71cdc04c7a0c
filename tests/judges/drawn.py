"""Reading geometry back from matplotlib's artists."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.path import Path


def new_axes(projection=None, size=(6, 5)):
    return Figure(figsize=size, layout="constrained").add_subplot(projection=projection)


def artists(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def outlines(ax, gid="regions"):
    """The corners of every polygon with this gid."""
    return [path.vertices[:-1] for collection in artists(ax, gid) for path in collection.get_paths()]


def area(corners):
    x, y = (corners - corners[0]).T
    return abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def cover_counts(polygons, points):
    """How many of the polygons hold each point."""
    return sum((Path(corners).contains_points(points) for corners in polygons), np.zeros(len(points), int))


def points_in_view(ax, count=2000):
    low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
    return np.random.default_rng(0).uniform(low, high, (count, 2))


def label_boxes(ax):
    """The outlines of the labels that are drawn, in pixels, before any turn."""
    ax.figure.draw_without_rendering()
    return {text: text.get_window_extent() for text in artists(ax, "label") if text.get_visible()}
