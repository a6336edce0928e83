"""How many defects the default stages find on simulated cells, and how many clean cells they flag.

python -m tests.studies.defect_detection --cells 500 --seed 1

Half of the cells are clean and half have one or two defects; PERC, TOPCon and HJT take turns. A defect is found if a
reported one of its kind has a box that holds its centre and is of about its size.
"""

import argparse
from collections import defaultdict

import numpy as np

import tester
from firmware_sim.cell import PRESETS, Camera, Cell, Population, RecombinationSpot
from tests.analysis.imaging.simulated import photograph

COSTLY_PCT = 0.2
BOX_SLACK_PX = 8


def matches(found, true):
    top, left, bottom, right = true["box"]
    row, column = (top + bottom) / 2, (left + right) / 2
    holds_row = found.box[0] - BOX_SLACK_PX <= row <= found.box[2] + BOX_SLACK_PX
    holds_column = found.box[1] - BOX_SLACK_PX <= column <= found.box[3] + BOX_SLACK_PX
    size_ratio = np.hypot(found.box[2] - found.box[0], found.box[3] - found.box[1]) / np.hypot(
        bottom - top, right - left
    )
    return found.kind == true["kind"] and holds_row and holds_column and 0.5 <= size_ratio <= 2


def spread(ratios):
    return "{:.2f} ({:.2f} to {:.2f})".format(*np.percentile(ratios, [50, 5, 95])) if len(ratios) else "none"


def j0_contrast(camera):
    """What the j0 map reads in the middle of a spot, beside the cell's median."""
    for radius_cm in (0.3, 1.0, 3.0):
        readings = []
        for factor in (2, 4, 8):
            j0 = tester.cdcr(photograph(Cell(PRESETS["perc"], [RecombinationSpot(0, 0, radius_cm, factor)]), camera)).j0
            middle = slice(len(j0) // 2 - 4, len(j0) // 2 + 4)
            readings.append(f"{factor} reads {np.nanmedian(j0[middle, middle]) / np.nanmedian(j0):.1f}")
        print(f"j0 contrast of a spot of radius {radius_cm} cm: {', '.join(readings)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--bit-depth", type=int, default=16)
    parser.add_argument("--side", type=int, default=1024, help="of a frame, in pixels")
    options = parser.parse_args()
    camera = Camera((options.side, options.side), options.bit_depth, options.seed)
    outcomes, clean, invented, retests = defaultdict(list), [], 0, 0

    for number in range(options.cells):
        preset = list(PRESETS)[number % len(PRESETS)]
        cell = Population(preset, options.seed).cell(number, "defective" if number % 2 else "good")
        result, truth = tester.analyze(photograph(cell, camera)), cell.truth(camera)
        retests += result.verdict == "retest"
        if not truth.defects:
            errors = [result.values.get(name, np.nan) / truth.values[name] for name in truth.values if "map_" in name]
            clean.append([bool(result.defects), *errors])
        for true in truth.defects:
            found = next((each for each in result.defects if matches(each, true)), None)
            outcomes[true["cause"]].append((true, found))
            if not found and true["power_loss_pct"] >= COSTLY_PCT:
                print(f"{preset} {number}: missed {true}; reported {result.defects} {result.reasons}")
        for each in result.defects:
            if not any(matches(each, true) for true in truth.defects):
                invented += 1
                print(f"{preset} {number}: {each} matches none of {truth.defects}")

    outcomes["all"] = [pair for pairs in outcomes.values() for pair in pairs]
    print(f"\ncause: found of those costing {COSTLY_PCT} % or more; found of all; reported / true cost; area")
    for cause, pairs in outcomes.items():
        costly = [bool(found) for true, found in pairs if true["power_loss_pct"] >= COSTLY_PCT]
        hits = [(true, found) for true, found in pairs if found]
        cost = spread([found.power_loss_pct / true["power_loss_pct"] for true, found in hits])
        area = spread([found.area_cm2 / true["area_cm2"] for true, found in hits])
        print(f"{cause}: {sum(costly)}/{len(costly)}; {len(hits)}/{len(pairs)}; {cost}; {area}")
    flagged, rs, j0 = np.transpose(clean)
    print(f"clean cells flagged: {flagged.sum():.0f}/{len(clean)}; unmatched reports: {invented}; retests: {retests}")
    print(f"clean cells, map mean / true mean: Rs {spread(rs)}, j0 {spread(j0)}")
    j0_contrast(camera)


if __name__ == "__main__":
    main()
