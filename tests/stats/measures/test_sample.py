import os
import subprocess
import sys

TOTALS = """
import numpy as np
from app.stats.measures.sample import weighted_total

rng = np.random.default_rng(1)
for people in (400, 10_000, 10_001, 50_000):
    print(*weighted_total(*rng.normal(size=(2, 20, people))).tolist())
"""


def totals_with(threads):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": str(threads)}
    output = subprocess.check_output([sys.executable, "-c", TOTALS], env=environment, text=True)
    return output.split()


def test_a_total_has_the_same_digits_on_any_number_of_threads():
    on_one_thread = totals_with(1)
    assert len(on_one_thread) == 80
    assert totals_with(2) == on_one_thread
