"""A figure that keeps its look wherever it is drawn or saved."""

from typing import Any

import matplotlib
from matplotlib.figure import Figure

_OF_THE_SESSION = ("backend", "backend_fallback", "interactive")


class ThemedFigure(Figure):
    """Matplotlib reads some settings only as it draws or saves, such as the type of a PDF's fonts. Those are then
    still the settings under which the figure was made."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._settings: Any = {
            key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key not in _OF_THE_SESSION
        }

    def draw(self, renderer: Any) -> None:
        with matplotlib.rc_context(self._settings):
            super().draw(renderer)

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with matplotlib.rc_context(self._settings):
            super().savefig(*arguments, **keywords)
