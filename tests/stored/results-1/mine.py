import numpy as np


def statistic(pvalues, k=2):
    return -np.log(np.sort(pvalues)[:k]).sum()
