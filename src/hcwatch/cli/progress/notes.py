"""What Snakemake says of no one job, and which of it a user should hear at once."""

import logging

_MOST_WARNINGS = 12
# Of its plain remarks, those that explain a wait.
_EXPLAINS_A_WAIT = ("Will exit after finishing", "Terminating processes", "Waiting at most")


class Notes:
    def __init__(self) -> None:
        self._levels: dict[str, int] = {}  # by text
        self._said: set[str] = set()
        self.n_warnings = 0

    @property
    def n_warnings_left_out(self) -> int:
        return max(self.n_warnings - _MOST_WARNINGS, 0)

    def add(self, record: logging.LogRecord) -> None:
        self._levels.setdefault(record.getMessage(), record.levelno)

    def has_room_for_a_warning(self) -> bool:
        """It is counted in any case."""
        self.n_warnings += 1
        return self.n_warnings <= _MOST_WARNINGS

    def take(self, lowest: int, highest: int = logging.CRITICAL) -> list[str]:
        """Those of these levels that were not yet taken."""
        texts = [text for text, level in self._levels.items() if lowest <= level <= highest and text not in self._said]
        self._said.update(texts)
        return texts

    def is_news_of_a_wait(self, record: logging.LogRecord) -> bool:
        text = record.getMessage()
        is_news = text.startswith(_EXPLAINS_A_WAIT) and text not in self._said
        if is_news:
            self._said.add(text)
        return is_news
