"""The chain that the monitor watches with, and that its threshold is simulated on."""

from collections.abc import Sequence

import numpy as np

from hcwatch.chain.chain import Branch, Chain
from hcwatch.chain.stage import Stage
from hcwatch.monitor.detection.procedure import BesideHc, Monitored
from hcwatch.monitor.detection.stages import SmallestPValues, ViewStatistics, Whitening
from hcwatch.monitor.in_control.model import View
from hcwatch.monitor.options import Options


class MonitorChain(Chain):
    """levels -> whitening -> statistic -> P-values -> procedure. The first stage gives each view's deviations."""

    def __init__(self, options: Options, levels: Stage, views: Sequence[View], table: np.ndarray) -> None:
        procedure = BesideHc if options.spec.stage_class.is_monitored_beside_hc else Monitored
        self.statistic, self.procedure = ViewStatistics(views, options), procedure(options, views[0].kinds)
        super().__init__(
            trunk={"levels": levels, "whitening": Whitening(views, options.side)},
            branches=[Branch({"statistic": self.statistic, "pvalues": SmallestPValues(views, table)}, readers=[0])],
            procedures=[self.procedure],
        )
