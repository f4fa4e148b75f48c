"""Bring recorded.json up to date: make record."""

from hcwatch.errors import plain_errors
from hcwatch.study.revisions.record import RECORD, updated_record

with plain_errors():
    updated_record().write()
    print(f"Wrote {RECORD}.")
