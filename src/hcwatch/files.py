"""Atomic writes, hashes, the cache folder and memory use."""

import atexit
import hashlib
import json
import os
import resource
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).parent
PARTIAL_SUFFIX = ".partial"


def workflow_folder() -> Path:
    """Where the Snakefile is: inside an installed package, or at the root of a checkout."""
    packaged = PACKAGE / "_workflow"
    return packaged if packaged.is_dir() else PACKAGE.parents[1]


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once it is whole and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{digest(path.name)}{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def remove_partials_of(path: Path) -> None:
    """Those that killed writers left. No other writer may be at work."""
    for partial in path.parent.glob(f".{digest(path.name)}*{PARTIAL_SUFFIX}"):
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Atomically, as UTF-8."""
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def read_text_if_any(path: Path) -> str:
    """The text of a small record that can be written again; empty if it is absent or unreadable."""
    try:
        return path.read_text(encoding="utf-8")
    except (OSError, UnicodeError):
        return ""


def update_text(path: Path, text: str) -> None:
    """Write the text unless the file holds it already."""
    if read_text_if_any(path) != text:
        write_text(path, text)


def digest(value: object) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def source_files(*parts: str) -> list[Path]:
    """The code, templates and data in the named files and folders of this package."""
    paths = []
    for part in parts:
        root = PACKAGE / part
        paths += [root] if root.is_file() else sorted(root.rglob("*"))
    return [path for path in paths if path.suffix in {".py", ".j2", ".csv"}]


@cache
def source_hash(*parts: str) -> str:
    """A hash of the named files and folders of this package, wherever it is installed."""
    hashed = hashlib.sha256()
    for path in source_files(*parts):
        hashed.update(path.relative_to(PACKAGE).as_posix().encode())
        hashed.update(path.read_bytes())
    return hashed.hexdigest()[:16]


def can_write_in(folder: Path) -> bool:
    """Whether files can be made in the folder, which is made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _is_private(folder: Path) -> bool:
    """Cached machine code is run, so in a shared place nobody else may have made its folder or write there."""
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return False
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022


@cache
def cache_folder() -> Path:
    """Where machine code and monitor calibrations are kept; all of it can be rebuilt.

    If the usual folder cannot be written, all of a user's processes share one in the temporary folder.
    """
    usual = Path(os.environ.get("HCWATCH_CACHE") or platformdirs.user_cache_dir("hcwatch"))
    if can_write_in(usual):
        return usual
    fallback = Path(tempfile.gettempdir()) / f"hcwatch-cache-{os.getuid()}"
    if _is_private(fallback) and can_write_in(fallback):
        return fallback
    for_this_process = tempfile.mkdtemp(prefix="hcwatch-")
    atexit.register(shutil.rmtree, for_this_process, ignore_errors=True)
    return Path(for_this_process)


def peak_megabytes() -> float:
    """This process's peak resident memory. Linux's getrusage can give the parent's, so /proc comes first."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
