"""The quick normal distribution function, against SciPy's."""

import numpy as np
from scipy.special import ndtr

from app.stats.stopping.normal_chance import normal_chance


def test_it_keeps_its_digits_far_into_the_tail():
    z = np.append(np.linspace(-37, 9, 100_001), [0, -1e6, 1e6])
    np.testing.assert_allclose(normal_chance(z), ndtr(z), rtol=1e-11, atol=0)
