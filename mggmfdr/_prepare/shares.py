"""Raw shares of a whole, which have a constant sum and are not on the scale of a Gaussian model."""

import numpy as np

from mggmfdr._stack.scaling import Moments

_WHOLES = (1, 100, 1e3, 1e4, 1e6)
_VARIABLE = 0.3  # spread over the mean, which values that are already logs seldom reach


def share_axes(moments: Moments) -> tuple[int, ...]:
    """Return the axes whose nodes would be raw shares, if they turn out to have a constant sum."""
    if not (moments.ends.low >= 0).all():
        return ()
    variable = np.median(np.sqrt(moments.variance.clip(0)) > _VARIABLE * moments.mean) > 0
    sums = (moments.mean.sum(axis=axis) for axis in range(moments.mean.ndim))
    return tuple(
        axis
        for axis, own in enumerate(sums)
        if np.ptp(own) <= 0.01 * own.mean()
        and (variable or np.isclose(own.mean(), _WHOLES, rtol=0.01).any())
    )
