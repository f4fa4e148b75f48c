"""The libraries for frames and drawing, imported on first use.

A kind of experiment keeps its keys and its figures in one file, and planning reads that file. Importing these there
would add two seconds to every command and every cluster job.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["Axes", "DataFrame", "Figure", "matplotlib", "pl", "sns"]


class _OnFirstUse:
    def __init__(self, module: str, *submodules: str) -> None:
        self._module, self._submodules = module, submodules

    def __getattr__(self, name: str) -> Any:
        if name in self._submodules:
            return import_module(f"{self._module}.{name}")
        return getattr(import_module(self._module), name)


if TYPE_CHECKING:
    import matplotlib.cm
    import matplotlib.collections
    import matplotlib.colors
    import matplotlib.figure
    import matplotlib.font_manager
    import matplotlib.lines
    import matplotlib.markers
    import matplotlib.mathtext
    import matplotlib.patches
    import matplotlib.text
    import matplotlib.ticker
    import polars as pl
    import seaborn as sns
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from polars import DataFrame
else:
    matplotlib = _OnFirstUse("matplotlib", "colors", "figure", "font_manager", "lines", "markers", "mathtext", "ticker")
    pl = _OnFirstUse("polars")
    sns = _OnFirstUse("seaborn")
    Axes = DataFrame = Figure = Any  # for annotations alone
