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


class Inbox:
    """In the run. It is made before the jobs start."""

    def __init__(self, results: Path) -> None:
        self._folder, self._heard = _folder(results), set[Path]()
        shutil.rmtree(self._folder, ignore_errors=True)

    def pass_on(self, hear: Callable[[Notice], None]) -> None:
        with suppress(OSError, ValueError):
            for path in sorted(set(self._folder.glob("*.json")) - self._heard):
                self._heard.add(path)
                hear(Notice(*json.loads(path.read_text(encoding="utf-8"))))


def receive_notices(results: Path, hear: Callable[[Notice], None]) -> None:
    """Until the process ends."""
    inbox = Inbox(results)

    def keep_looking() -> None:
        while True:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            inbox.pass_on(hear)

    threading.Thread(target=keep_looking, daemon=True).start()
