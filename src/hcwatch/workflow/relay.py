"""Notices from jobs, whose output goes to their logs, to the run that waits for them. They travel as small files."""

import json
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from hcwatch import notices
from hcwatch.files import digest, write_text
from hcwatch.notices import Notice

_SECONDS_BETWEEN_LOOKS = 0.5


def _folder(results: Path) -> Path:
    return results.absolute() / "logs" / "notices"


def send_notices(results: Path) -> None:
    """In a job. A file is named by its contents, so what many jobs say is heard once."""

    def send(notice: Notice) -> None:
        with suppress(OSError):
            write_text(_folder(results) / f"{digest(notice)}.json", json.dumps(notice))

    notices.listeners.append(send)


def receive_notices(results: Path, hear: Callable[[Notice], None]) -> None:
    """In the run, before its jobs start, and until its process ends."""
    folder = _folder(results)
    heard: set[Path] = set()
    shutil.rmtree(folder, ignore_errors=True)

    def keep_looking() -> None:
        while True:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            with suppress(OSError, ValueError):
                for path in sorted(set(folder.glob("*.json")) - heard):
                    heard.add(path)
                    hear(Notice(*json.loads(path.read_text(encoding="utf-8"))))

    threading.Thread(target=keep_looking, daemon=True).start()
