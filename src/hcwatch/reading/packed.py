"""A file or a pipe as pieces of bytes, unpacked if it is compressed. The first bytes tell how, and not the name."""

import bz2
import gzip
import io
import itertools
import lzma
import re
import select
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from hcwatch.errors import InputError, listed

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_UNPACKED_BYTES = 2 * 10**9
MAX_RATIO, BYTES_AT_ANY_RATIO = 200, 10**8  # tables of measurements pack 2 to 20 times
ZIP = b"PK\x03\x04"
_PIECE_BYTES, _PACKED_PIECE_BYTES = 2**20, 2**14
_MAGIC_BYTES = 10
_PACKED_BYTES_TRIED = 8 * 10**6


class _Streams(io.RawIOBase):
    """Appended compressed streams. The files of bz2 and lzma would end without a word at one that is damaged."""

    def __init__(self, file: io.RawIOBase, start: Callable[[], Any]) -> None:
        self._file, self._start, self._stream = file, start, start()

    def read1(self, size: int) -> bytes:
        while True:
            packed = b""
            if self._stream.eof:
                packed = self._stream.unused_data.lstrip(b"\0")  # xz allows such padding
                while not packed and (more := self._file.read(_PACKED_PIECE_BYTES)):
                    packed = more.lstrip(b"\0")
                if not packed:
                    return b""
                self._stream = self._start()
            elif self._stream.needs_input and not (packed := self._file.read(_PACKED_PIECE_BYTES)):
                raise EOFError
            if piece := self._stream.decompress(packed, size):
                return piece


_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": lambda file: _Streams(file, bz2.BZ2Decompressor),
    rb"\xfd7zXZ\x00": lambda file: _Streams(file, lzma.LZMADecompressor),
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.open,
}
_DAMAGE = (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile)


def with_head(pieces: Iterator[bytes], size: int = _MAGIC_BYTES) -> tuple[bytes, Iterator[bytes]]:
    """At least `size` first bytes, if there are so many, and all the pieces again."""
    head = b""
    while len(head) < size and (piece := next(pieces, b"")):
        head += piece
    return head, itertools.chain([head] if head else [], pieces)


class _Joined(io.RawIOBase):
    """Pieces as a file for a decompressor, with a count of what it has taken."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._piece, self.taken = pieces, io.BytesIO(), 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not (count := self._piece.readinto(buffer)):
            self._piece = io.BytesIO(next(self._pieces, b""))
            count = self._piece.readinto(buffer)
        self.taken += count
        return count


def require_modest(unpacked: float, packed: int) -> None:
    if unpacked > MAX_UNPACKED_BYTES or unpacked > max(BYTES_AT_ANY_RATIO, MAX_RATIO * packed):
        raise InputError(
            f"it unpacks to more than the limit, which is {MAX_UNPACKED_BYTES / 1e9:g} GB, and past "
            f"{BYTES_AT_ANY_RATIO / 1e6:g} MB {MAX_RATIO} times the packed size. Unpack it yourself, and give that."
        )


def _gathered(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """As large as a plain file's, since the format is judged by the first."""
    while (head := with_head(pieces, _PIECE_BYTES)[0]) != b"":
        yield head


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name.lower().startswith("xl/") or name == "content.xml" for name in archive.namelist())


class Bytes:
    """`name` is a path, or - for standard input. If it is `growing`, compressed data may break off."""

    def __init__(self, name: str, growing: bool) -> None:
        self._name, self._growing = name, growing
        self.is_file = name != "-" and Path(name).is_file()
        self.is_packed = False
        self._pipe: Any = None
        if not self.is_file:
            self._pipe = sys.stdin.buffer if name == "-" else Path(name).open("rb")  # noqa: SIM115

    def has_more_within(self, seconds: float) -> bool:
        return self.is_file or bool(select.select([self._pipe], [], [], seconds)[0])

    def _raw(self) -> Iterator[bytes]:
        with self._pipe or Path(self._name).open("rb") as file:
            yield from iter(lambda: file.read1(_PIECE_BYTES), b"")

    def pieces(self) -> Iterator[bytes]:
        """From the start. A pipe gives what has arrived, and can be read only once."""
        head, raw = with_head(self._raw())
        opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, head)), None)
        if opener is None:
            return self._only_member(raw) if head.startswith(ZIP) and self.is_file else raw
        if self.is_file and not self.is_packed:
            self._try_the_beginning(opener)
        self.is_packed, packed = True, _Joined(raw)
        unpacked = self._unpacked(opener(packed), lambda: self._size() or packed.taken)
        return _gathered(unpacked) if self.is_file else unpacked

    def _size(self) -> int:
        return Path(self._name).stat().st_size if self.is_file else 0

    def _unpacked(self, file: Any, packed_size: Callable[[], int]) -> Iterator[bytes]:
        size = 0
        try:
            with file:
                while piece := file.read1(_PIECE_BYTES):
                    size += len(piece)
                    require_modest(size, packed_size())
                    yield piece
        except EOFError:
            if not self._growing:
                raise InputError("its compressed data breaks off; the file is truncated.") from None
        except _DAMAGE as error:
            raise InputError(f"its compressed data is damaged: {error}") from None

    def _try_the_beginning(self, opener: Callable[[Any], Any]) -> None:
        """Unpacking is far quicker than reading the numbers, so a file that is too large is refused before that."""
        packed, size, whole = _Joined(self._raw()), 0, self._size()
        for piece in self._unpacked(opener(packed), lambda: whole):
            size += len(piece)
            if packed.taken > _PACKED_BYTES_TRIED or size > BYTES_AT_ANY_RATIO:
                # The margin is for a beginning that packs better than the rest.
                require_modest(0.8 * size * whole / packed.taken, whole)
            if packed.taken > _PACKED_BYTES_TRIED:
                return

    def _only_member(self, raw: Iterator[bytes]) -> Iterator[bytes]:
        """A workbook is a zip archive too, and stays whole."""
        try:
            with zipfile.ZipFile(self._name) as archive:
                if is_workbook(archive):
                    return raw
                members = [each for each in archive.infolist() if not each.is_dir()]
                members = [each for each in members if not Path(each.filename).name.startswith(".")]
                if len(members) != 1:
                    names = listed([each.filename for each in members])
                    raise InputError(f"this zip archive holds {len(members)} files ({names}). Unpack the one to read.")
                require_modest(members[0].file_size, self._size())
                self.is_packed = True
                return _gathered(self._unpacked(archive.open(members[0]), self._size))
        except (zipfile.BadZipFile, RuntimeError) as error:
            raise InputError(f"this zip archive or workbook is truncated, damaged or locked: {error}") from None
