"""An item's key: a hash of its settings, and of the revisions of the code that it rests on."""

from collections.abc import Mapping

from hcwatch.files import digest
from hcwatch.study.items import Item, NullLaw, as_json
from hcwatch.study.revisions.pieces import all_pieces

# These stand for revision 1 of every piece. Stores hold keys that were made with them, so they never change.
_FIRST_TABLES = "94ad135184687acc"
_FIRST_RUNS = "7befd648a5772b07"


class Keys:
    def __init__(self, revisions: Mapping[str, str]) -> None:
        """`revisions` has the pieces whose revision is not 1."""
        self.revisions = dict(revisions)
        self._known: dict[Item, str] = {}

    def of(self, item: Item) -> str:
        key = self._known.get(item)
        if key is None:
            first = _FIRST_TABLES if isinstance(item, NullLaw) else _FIRST_RUNS
            revised = [(piece, self.revisions[piece]) for piece in sorted(all_pieces(item) & self.revisions.keys())]
            key = self._known[item] = digest([first, as_json(item, with_paths=False), *revised])
        return key
