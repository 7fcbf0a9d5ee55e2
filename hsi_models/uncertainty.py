import numpy as np


def admixture_variance(engine, pixels, endmembers, held):
    n = len(endmembers)
    return np.zeros((n, n))
