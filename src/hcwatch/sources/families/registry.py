"""Every built-in family by name."""

from hcwatch.sources.families.base import Family
from hcwatch.sources.families.bernoulli import Bernoulli
from hcwatch.sources.families.exponential import Exponential
from hcwatch.sources.families.negative_binomial import NegativeBinomial
from hcwatch.sources.families.normal import NormalMean
from hcwatch.sources.families.poisson import Poisson
from hcwatch.sources.families.variance import Variance

FAMILIES: dict[str, type[Family]] = {
    "normal": NormalMean,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "bernoulli": Bernoulli,
    "exponential": Exponential,
    "variance": Variance,
}
CUSTOM_FAMILY = "custom"
