"""Every noise model by name."""

from hcwatch.sources.noise.ar1 import Ar1
from hcwatch.sources.noise.base import Noise, NoiseSpec
from hcwatch.sources.noise.combined import Combined
from hcwatch.sources.noise.custom import CustomNoise
from hcwatch.sources.noise.equicorrelated import Equicorrelated
from hcwatch.sources.noise.factors import SeveralFactors
from hcwatch.sources.noise.normal import Normal
from hcwatch.sources.noise.replay import Replay
from hcwatch.sources.noise.student_t import StudentT

NOISES: dict[str, type[Noise]] = {
    "normal": Normal,
    "student_t": StudentT,
    "ar1": Ar1,
    "equicorrelated": Equicorrelated,
    "combined": Combined,
    "factors": SeveralFactors,
    "replay": Replay,
    "custom": CustomNoise,
}


def model_of(spec: NoiseSpec | None) -> type[Noise]:
    return NOISES[spec.model] if spec else Normal


def build_noise(spec: NoiseSpec | None, n_streams: int) -> Noise:
    return model_of(spec)(n_streams, **dict(spec.parameters if spec else ()))


def slowing(spec: NoiseSpec | None) -> float:
    """How many times as long as under normal noise a recursion such as CUSUM takes to settle."""
    return max(model_of(spec).long_run_variance(**dict(spec.parameters if spec else ())), 1.0)
