"""The pieces of code that determine stored numbers, the revisions that they declare, and what rests on each."""

from hcwatch.chain import scoring
from hcwatch.chain.diagnosis import posterior
from hcwatch.chain.filters.registry import FILTERS
from hcwatch.chain.procedures.registry import CUSTOM, PROCEDURES, ProcedureSpec
from hcwatch.chain.statistics.laws import under_noise
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.simulation import (
    alarm_probability,
    atoms,
    calibration,
    following,
    naming,
    recorded_runs,
    training_sets,
    trials,
)
from hcwatch.simulation.splitting import branching, effort, estimate, tilting, walker
from hcwatch.sources import change, draws, training
from hcwatch.sources.families import custom
from hcwatch.sources.families.registry import CUSTOM_FAMILY, FAMILIES
from hcwatch.sources.noise.registry import NOISES
from hcwatch.study.items import (
    Item,
    NullLaw,
    RecordingRun,
    Survivors,
    Threshold,
    family_of,
    inputs_of,
    item_and_count,
    noises_of,
)


def declared_revisions() -> dict[str, int]:
    """By the piece's name."""
    revisions = {
        "draws": draws.REVISION,
        "trials": trials.REVISION,
        "naming": naming.REVISION,
        "diagnosis": posterior.REVISION,
        "calibration": calibration.REVISION,
        "alarm_probability": alarm_probability.REVISION,
        "following": following.REVISION,
        "splitting": branching.REVISION,
        "tilting": tilting.REVISION,
        "parts": walker.PARTS_REVISION,
        "shaking": effort.SHAKING_REVISION,
        "split_thresholds": estimate.REVISION,
        "ties": atoms.REVISION,
        "shapes": change.REVISION,
        "noise_law": under_noise.REVISION,
        "transience": change.TRANSIENT_REVISION,
        "scoring": scoring.REVISION,
        "training": training.REVISION,
        "guarantee": training_sets.REVISION,
        "recorded_runs": recorded_runs.REVISION,
        f"family {CUSTOM_FAMILY}": custom.REVISION,
    }
    revisions |= {f"family {name}": family.revision for name, family in FAMILIES.items()}
    revisions |= {f"filter {name}": each.revision for name, each in FILTERS.items()}
    revisions |= {f"noise {name}": model.revision for name, model in NOISES.items() if name != "normal"}
    for name, statistic in STATISTICS.items():
        revisions[f"statistic {name}"] = statistic.revision
        for source, revision in statistic.table_revisions.items():
            revisions[f"table {name} {source}"] = revision
    for name in [*PROCEDURES, CUSTOM]:
        revisions[f"procedure {name}"] = ProcedureSpec(name).stage_class.revision
    return revisions


def _of_the_chain(procedure: ProcedureSpec) -> set[str]:
    pieces = {f"procedure {procedure.name}"}
    if procedure.filter:
        pieces.add(f"filter {procedure.filter.name}")
    if procedure.stream:
        pieces.add(f"statistic {procedure.stream.statistic}")
    return pieces


def own_pieces(item: Item) -> set[str]:
    """The pieces that compute the item from its inputs."""
    if isinstance(item, Threshold):
        ways: dict[str, object] = {
            "guarantee": item.guarantee,
            "alarm_probability": item.alarm_probability,
            "following": item.is_followed,
        }
        ways["split_thresholds"] = item.null.effort
        return {"calibration", *(piece for piece, is_used in ways.items() if is_used)}
    if isinstance(item, Survivors):
        return own_pieces(item.run) | {"calibration", "following"}
    if isinstance(item, RecordingRun):
        return {"recorded_runs", *_of_the_chain(item.procedure)}
    pieces = {f"noise {noise.model}" for noise in noises_of(item)}
    if family := family_of(item):
        pieces |= {"scoring", *(f"family {part.name}" for part in family.parts)}
    if isinstance(item, NullLaw):
        stream = item.stream
        if stream.user:
            pieces.add(f"statistic {stream.statistic}")
        elif stream.is_counted:
            return pieces | {"draws", "noise_law", f"statistic {stream.statistic}"}
        pieces.add(f"table {stream.statistic} {stream.pvalues}")
        if stream.paths:
            pieces.add("draws")
        return pieces
    pieces |= {"draws", "trials", *_of_the_chain(item.procedure)}
    if item.scenario.shape:
        pieces.add("shapes")
    if item.scenario.duration:
        pieces.add("transience")
    if item.scenario.training:
        pieces.add("training")
    if item.last_step > item.last_time:
        pieces.add("following")
    if item.effort:
        pieces.add("splitting")
    if item.effort and item.effort.tilts_a_step:
        pieces.add("tilting")
    if item.effort and item.effort.n_parts:
        pieces.add("parts")
    if item.effort and item.effort.shakes:
        pieces.add("shaking")
    if atoms.may_have_atoms(item.procedure, item.scenario):
        pieces.add("ties")
    if item.level:
        pieces |= {"naming", "diagnosis"}
    return pieces


def all_pieces(item: Item) -> set[str]:
    """Its own pieces, and those of everything that it rests on."""
    pieces = own_pieces(item)
    for need in inputs_of(item):
        source, _ = item_and_count(need)
        pieces |= all_pieces(source)
    return pieces
