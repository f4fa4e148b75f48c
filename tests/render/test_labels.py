"""Labels of lower bounds give way to each other."""

from itertools import combinations

from hcwatch.render.finishing import MAY_MOVE_DOWN, finish
from hcwatch.render.sheet import new_figure
from hcwatch.study.config.figures import Style


def test_labels_at_close_points_do_not_overlap():
    style = Style()
    figure, (axis,) = new_figure(style, [""])
    for x in (0.5, 0.5, 0.52, 0.9):
        axis.annotate("≥100\n[20]", (x, 0.9), (0, -5), textcoords="offset points", va="top", label=MAY_MOVE_DOWN)
    finish(figure, style)
    boxes = [label.get_window_extent() for label in axis.texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert boxes[-1].y1 == boxes[0].y1
