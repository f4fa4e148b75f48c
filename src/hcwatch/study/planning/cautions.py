"""What a user should know of an experiment's arms before they run."""

from collections.abc import Sequence

from hcwatch.study.config.entries import title_of_entry
from hcwatch.study.planning.arms import Arm

ORACLE_CAUTION = (
    "The oracle's likelihood is that of normal noise, or of the family, and one equal, abrupt rise. Elsewhere it is "
    "only a procedure that knows the shift and the number affected, and others may beat it."
)


def _endless_memory(arm: Arm) -> str | None:
    stream = arm.stream_read
    if not stream or not stream.user or stream.user.forgets:
        return None
    return (
        f"{title_of_entry(arm.variant.statistic)} has not forgotten its start after {stream.user.memory:,} steps. "
        "If its law goes on moving after twice that, its P-values are off from then on; calibration allows for it."
    )


def _idle_split_to(arm: Arm) -> str | None:
    split_to, target = arm.setting("split_to"), arm.cell.target_arl
    if split_to is None or arm.given or not arm.splits:
        return None
    if arm.cell.alarm_probability:
        return f"{arm.name} has split_to, which does nothing for a false_alarm_probability. Remove it."
    if target and split_to < target:
        return (
            f"{arm.name} has split_to {split_to:g}, which is below target_arl {target:g}, so that target gets repeats "
            "of its own. Raise split_to to the largest target for one set that serves all."
        )
    return None


def _nothing_to_learn(arm: Arm) -> str | None:
    if not arm.learns or arm.cell.training:
        return None
    if arm.entry.file:
        return f"{arm.name} has no training, so the method train of {arm.entry.label} is not called."
    return f"{arm.name} has no training, so {arm.entry.name} takes the streams as uncorrelated, each of variance 1."


def _idle_training(arm: Arm) -> list[str]:
    """For an experiment without a filter."""
    return [
        f"{arm.name} has {key}, but no filter, so its procedures take each stream's baseline as known. "
        "Set filter: learnt to learn it from the training rows."
        for key, is_given in [("training", arm.cell.training), ("guarantee", arm.setting("guarantee"))]
        if is_given
    ]


def cautions(arms: Sequence[Arm]) -> list[str]:
    """For the arms of one experiment."""
    checks = _endless_memory, _idle_split_to, _nothing_to_learn
    found = [caution for arm in arms for check in checks if (caution := check(arm))]
    if one_sided := dict.fromkeys(arm.entry.label for arm in arms if arm.misses_falls):
        cause = "signs: mixed" if any(arm.cell.signs == "mixed" for arm in arms) else "a fall"
        found.append(
            f"{arms[0].name} has {cause}, and these are one-sided, so they miss the streams that fall: "
            f"{', '.join(one_sided)}."
        )
    if arms and not any(arm.is_filtered or arm.learns for arm in arms):
        found += _idle_training(arms[0])
    if any(arm.entry.stage_class.is_oracle and not arm.has_the_oracles_model for arm in arms):
        found.append(ORACLE_CAUTION)
    return found
