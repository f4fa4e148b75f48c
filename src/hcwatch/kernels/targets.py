"""The CPUs that machine code is made for: this machine's own, and plainer ones whose code it can also run."""

from functools import cache
from typing import Any, NamedTuple

import numba
from llvmlite import binding as llvm
from numba.core.codegen import get_host_cpu_features

from hcwatch.files import digest

_HASWELL_NEEDS = {"+avx2", "+fma", "+bmi", "+bmi2", "+f16c", "+lzcnt", "+movbe"}


class Target(NamedTuple):
    """In LLVM's words. The features are added to those that the name implies."""

    cpu: str
    features: str = ""

    @property
    def environment(self) -> dict[str, str]:
        """What makes numba compile for it."""
        return {"NUMBA_CPU_NAME": self.cpu, "NUMBA_CPU_FEATURES": self.features}

    @property
    def kind(self) -> str:
        """A folder's name. Virtual machines with one CPU can differ in the features that they pass on."""
        return f"{''.join(filter(str.isalnum, self.cpu))}-{digest([llvm.get_process_triple(), *self])[:8]}"


@cache
def own_target() -> Target:
    """This machine's CPU, unless numba's settings name another."""
    config: Any = numba.config
    return Target(
        llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME,
        get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES,
    )


def targets_to_try() -> list[Target]:
    """The own target, and then ever safer ones."""
    own, safer = own_target(), [Target("generic")]
    if llvm.get_process_triple().startswith("x86_64"):
        safer = [Target("x86-64")]
        if set(get_host_cpu_features().split(",")) >= _HASWELL_NEEDS and own.cpu not in ("x86-64", "generic"):
            safer.insert(0, Target("haswell"))
    return list(dict.fromkeys([own, *safer]))
