"""Every Rs method on simulated screen-printed cells: reading, FF slope, and how often its uncertainty covers.

python -m tests.studies.rs_methods [REPEATS]
"""

import sys

import numpy as np

import tester
from tester.analysis.iv.methods import compare_methods
from tester.model.rs_methods import RS_METHODS
from tests.analysis.iv.methods.cells import Ladder

NOISE = 1e-4  # 0.1 mV, and 0.01 % of Isc


def values_of(cell):
    return tester.analyze(cell.capture(), all_stages=True).values


def main(repeats):
    cell = Ladder(lumped=0.2, distributed=0.3)
    exact = values_of(cell)
    series = compare_methods([values_of(Ladder(lumped=0.2, distributed=rs)) for rs in np.linspace(0.25, 1.25, 5)])
    slopes = {entry.method.value: entry.line.slope for entry in series.lines}
    noisy = [tester.analyze(cell.capture(noise=NOISE, seed=seed), all_stages=True) for seed in range(repeats)]
    print(f"theory: slope {series.slope_pct_per_ohm_cm2:.2f}, pFF {series.pff_pct:.2f}")
    print(f"{'method':24}{'Rs':>7}{'slope':>8}{'u':>9}{'scatter':>9}{'within 2u':>11}{'given':>7}")
    for method in RS_METHODS:
        name = method.value
        given = [(result.values[name], result.uncertainty[name]) for result in noisy if name in result.uncertainty]
        if name in exact and given:
            value, uncertainty = np.array(given).T
            covered = np.mean(np.abs(value - exact[name]) <= 2 * uncertainty)
            print(
                f"{method.label:24}{exact[name]:7.3f}{slopes.get(name, np.nan):8.2f}"
                f"{np.median(uncertainty):9.4f}{value.std():9.4f}{covered:11.0%}{len(given):7}"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
