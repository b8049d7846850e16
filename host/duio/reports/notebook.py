"""The `Viewer` of designs and results."""

from matplotlib.figure import Figure

from duio.reports.design_plots import design_figure
from duio.reports.plots import result_figure
from duio.reports.views import design_view, result_view
from duio.sim.verdict import Result
from duio.synthesis.design import Design


def html(shown: object) -> str:
    """A design or a result as tables."""
    if isinstance(shown, Design):
        return design_view(shown)
    assert isinstance(shown, Result)
    return result_view(shown)


def figure(shown: object, kind: str | None) -> Figure:
    """A plot of a design or a result."""
    if isinstance(shown, Design):
        return design_figure(shown, kind)
    assert isinstance(shown, Result)
    return result_figure(shown, kind)
