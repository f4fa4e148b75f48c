"""The pieces of code that determine stored numbers, the revisions that they declare, and what rests on each."""

from hcwatch.procedures.registry import CUSTOM, PROCEDURES, ProcedureSpec
from hcwatch.simulation import calibration, naming, trials
from hcwatch.streams import draws
from hcwatch.streams.registry import STATISTICS
from hcwatch.study.items import Item, Table, Threshold, inputs_of, item_and_count


def declared_revisions() -> dict[str, int]:
    """By the piece's name."""
    revisions = {
        "draws": draws.REVISION,
        "trials": trials.REVISION,
        "naming": naming.REVISION,
        "calibration": calibration.REVISION,
    }
    for name, statistic in STATISTICS.items():
        revisions[f"statistic {name}"] = statistic.revision
        for source, revision in statistic.table_revisions.items():
            revisions[f"table {name} {source}"] = revision
    for name in [*PROCEDURES, CUSTOM]:
        revisions[f"procedure {name}"] = ProcedureSpec(name).detector_class.revision
    return revisions


def own_pieces(item: Item) -> set[str]:
    """The pieces that compute the item from its inputs."""
    if isinstance(item, Threshold):
        return {"calibration"}
    if isinstance(item, Table):
        pieces = {f"table {item.stream.statistic} {item.stream.pvalues}"}
        if item.stream.paths:
            pieces.add("draws")
        return pieces
    pieces = {"draws", "trials", f"procedure {item.procedure.name}"}
    if item.procedure.stream:
        pieces.add(f"statistic {item.procedure.stream.statistic}")
    if item.level:
        pieces.add("naming")
    return pieces


def all_pieces(item: Item) -> set[str]:
    """Its own pieces, and those of everything that it rests on."""
    pieces = own_pieces(item)
    for need in inputs_of(item):
        source, _ = item_and_count(need)
        pieces |= all_pieces(source)
    return pieces
