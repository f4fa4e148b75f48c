"""Pass over the lines of a growing text file that were read before, at the cost of hashing them."""

import hashlib
import itertools
from collections.abc import Iterator

from hcwatch.reading.layout import Bookmark


class Counted:
    """Hands on pieces of bytes, and keeps a bookmark at the last line end."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._hash = pieces, hashlib.sha256()
        self._size = self.lines = 0
        self._bookmark: Bookmark | None = None
        self._other_line_ends = False  # whether lines may have ended since the last newline byte, or after it

    def _count(self, piece: bytes) -> None:
        whole = piece.rfind(b"\n") + 1
        self._hash.update(piece[:whole])
        if whole:
            self.lines += piece.count(b"\n")
            self._bookmark = Bookmark(self._size + whole, self.lines, self._hash.hexdigest())
            self._other_line_ends = False
        self._hash.update(piece[whole:])
        self._size += len(piece)
        self._other_line_ends |= b"\r" in piece[whole:] or b"\0" in piece  # NUL bytes are of UTF-16 or UTF-32

    def __iter__(self) -> Iterator[bytes]:
        for piece in self._pieces:
            self._count(piece)
            yield piece

    @property
    def bookmark(self) -> Bookmark | None:
        return None if self._other_line_ends else self._bookmark

    def skip_to(self, bookmark: Bookmark) -> bool:
        """Whether the bytes up to it are as they were. If not, the pieces are of no further use."""
        while (wanted := bookmark.size - self._size) and (piece := next(self._pieces, b"")):
            self._count(piece[:wanted])
            if len(piece) > wanted:
                self._pieces = itertools.chain([piece[wanted:]], self._pieces)
        return self._bookmark == bookmark
