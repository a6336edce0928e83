"""How many defects two EL frames, or a lone one, show on simulated cells, and how many clean cells they flag.

python -m tests.studies.el_detection --cells 300 --seed 1 [--lone]

Half of the cells are clean and half have one or two defects; PERC, TOPCon and HJT take turns. A defect is found if a
reported one of its kind has a box that holds its centre and is of about its size. A lone frame cannot name every kind
and splits defects at the busbars, so there any box that lies mostly within the true one, or holds its centre, counts.
"""

import argparse
from collections import defaultdict

import numpy as np

import tester
from firmware_sim.cell import PRESETS, Camera, Population
from tests.analysis.imaging.el.simulated import HIGH, electroluminescence, lone
from tests.studies.defect_detection import COSTLY_PCT, matches, spread


def overlaps(found, true):
    def holds_centre(outer, inner):
        return all(outer[k] - 8 <= (inner[k] + inner[k + 2]) / 2 <= outer[k + 2] + 8 for k in (0, 1))

    return holds_centre(found.box, true["box"]) or holds_centre(true["box"], found.box)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--lone", action="store_true", help="analyse the high-bias frame alone")
    parser.add_argument("--no-sweeps", action="store_true", help="scale the maps by the current")
    options = parser.parse_args()
    camera, fits = Camera(seed=options.seed), overlaps if options.lone else matches
    outcomes, flagged, ratios, invented, retests = defaultdict(list), [], [], 0, 0

    for number in range(options.cells):
        preset = list(PRESETS)[number % len(PRESETS)]
        cell = Population(preset, options.seed).cell(number, "defective" if number % 2 else "good")
        capture = electroluminescence(cell, camera, sweeps=not (options.lone or options.no_sweeps))
        result = tester.analyze(lone(capture.images[HIGH].pixels) if options.lone else capture)
        truth = cell.truth(camera)
        retests += result.verdict == "retest"
        if not truth.defects:
            flagged.append(bool(result.defects))
            names = ("map_rs_mean_ohm_cm2", "map_j0_mean_a_cm2")
            ratios.append([result.values.get(name, np.nan) / truth.values[name] for name in names])
        for true in truth.defects:
            found = next((each for each in result.defects if fits(each, true)), None)
            outcomes[true["cause"]].append((true, found))
            if not found and true["power_loss_pct"] >= COSTLY_PCT:
                print(f"{preset} {number}: missed {true}; reported {result.defects} {result.reasons}")
        for each in result.defects:
            if not any(fits(each, true) for true in truth.defects):
                invented += 1
                print(f"{preset} {number}: {each} matches none of {truth.defects}")

    outcomes["all"] = [pair for pairs in outcomes.values() for pair in pairs]
    print(f"\ncause: found of those costing {COSTLY_PCT} % or more; found of all; reported / true cost")
    for cause, pairs in outcomes.items():
        costly = [bool(found) for true, found in pairs if true["power_loss_pct"] >= COSTLY_PCT]
        hits = [(true, found) for true, found in pairs if found]
        cost = spread([found.power_loss_pct / true["power_loss_pct"] for true, found in hits if found.power_loss_pct])
        print(f"{cause}: {sum(costly)}/{len(costly)}; {len(hits)}/{len(pairs)}; {cost}")
    print(f"clean cells flagged: {sum(flagged)}/{len(flagged)}; unmatched reports: {invented}; retests: {retests}")
    if not options.lone:
        rs, j0 = np.transpose(ratios)
        print(f"clean cells, map mean / true mean: Rs {spread(rs)}, j0 {spread(j0)}")


if __name__ == "__main__":
    main()
