import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from firmware_sim.cell import PRESETS, BrokenFinger, Cell, Crack, DeadArea, PoorFiring, RecombinationSpot
from firmware_sim.cell.network import Bias, Network, Patch

VT = 8.617333262e-5 * 298.15
PERC = PRESETS["perc"]


def generated_a_cm2(network, voltage):
    diodes = network.j01_a_cm2 * np.expm1(voltage / VT) + network.j02_a_cm2 * np.expm1(voltage / 2 / VT)
    return PERC.jl_ma_cm2 * 1e-3 - diodes - voltage / PERC.rsh_ohm_cm2


def chain(links):
    difference = sparse.diags([1.0, -1.0], [0, 1], (len(links), len(links) + 1))
    return difference.T @ sparse.diags(links) @ difference


@pytest.mark.parametrize("defect", [BrokenFinger(0, 0, fingers=4), RecombinationSpot(8, 1, 0.6), Crack(1, 1, 2)])
@pytest.mark.parametrize("busbar_v", [0.6, 0.7])
def test_patch_obeys_kirchhoffs_laws(defect, busbar_v):
    network = Patch(PERC, defect).network
    voltage = network.junction_v(Bias(busbar_v, 1, 25))
    feed, link, contact, across, along = network._conductances
    rows, columns = voltage.shape
    fingers = sparse.kron(sparse.eye(rows), chain(link[:-1]) + sparse.diags(feed))
    emitter = sparse.kronsum(chain(np.full(columns - 1, along)), chain(np.full(rows - 1, across)))
    contacts = sparse.diags(contact.ravel())
    matrix = sparse.block_array([[fingers + contacts, -contacts], [-contacts, emitter + contacts]], format="csc")
    inflow = np.r_[np.tile(feed * busbar_v, rows), generated_a_cm2(network, voltage).ravel()]
    assert spsolve(matrix, inflow)[rows * columns :] == pytest.approx(voltage.ravel(), abs=1e-4)


def test_finger_resistance_is_a_parabola_with_the_stated_mean():
    resistance = Network.sound(PERC, 32).resistance_ohm_cm2()[0]
    place = (np.arange(32) + 0.5) / 32
    assert resistance == pytest.approx(
        PERC.contact_ohm_cm2 + 3 * PERC.finger_ohm_cm2 * (place - place**2 / 2), abs=1e-3
    )


def test_missing_fingers_add_the_emitters_resistance():
    cell = replace(PERC, busbars=2, finger_share=0.001, contact_share=0.001)
    patch = Patch(cell, BrokenFinger(0, 0, length_cm=6, fingers=3))
    gap_cm = 4 * cell.finger_spacing_cm
    assert patch.added_ohm_cm2.max() == pytest.approx(cell.emitter_ohm_sq * gap_cm**2 / 8, rel=0.01)


def test_a_spot_draws_current_from_its_surroundings():
    patch = Patch(PERC, RecombinationSpot(0, 0, radius_cm=0.3, factor=10))
    outside = patch.network.j01_a_cm2 == PERC.j01_a_cm2
    assert patch.added_v(Bias(0.688, 1, 25))[outside].min() < -0.003


@pytest.mark.parametrize(
    "defect",
    [
        BrokenFinger(0, 0),
        BrokenFinger(0, 0, fingers=3),
        BrokenFinger(0, 0, fingers=8),
        PoorFiring(3, 3),
        PoorFiring(8, -8, 2.5, 3),
        RecombinationSpot(-2, 4),
        RecombinationSpot(-2, 4, 0.5, 12),
        Crack(2, 2),
    ],
    ids=repr,
)
def test_terminals_lose_the_power_that_the_network_loses(defect):
    cell = Cell(PERC, [defect])
    truth, patch = cell.truth(), cell.patches[defect]
    bias = cell.bias(truth.values["vmp_v"], 1000, 25)
    sound, harmed = (generated_a_cm2(each, each.junction_v(bias)) for each in (patch.sound, patch.network))
    lost_a = ((sound - harmed) * patch.node_cm2).sum()
    assert truth.defects[0]["power_loss_pct"] == pytest.approx(100 * lost_a / truth.values["imp_a"], rel=0.15)


def test_a_dead_area_costs_its_share_of_the_current():
    sound, harmed = Cell().truth(), Cell(PERC, [DeadArea(2, 2, radius_cm=2)]).truth()
    area_cm2 = 2 * 1.4 * 1.1 * 2**2
    assert harmed.defects[0]["area_cm2"] == pytest.approx(area_cm2, rel=0.02)
    assert 1 - harmed.values["isc_a"] / sound.values["isc_a"] == pytest.approx(area_cm2 / PERC.area_cm2, rel=0.02)
    assert harmed.defects[0]["power_loss_pct"] == pytest.approx(
        100 * (1 - harmed.values["pmp_w"] / sound.values["pmp_w"])
    )


def test_mean_maps_count_the_defects():
    values = Cell(PERC, [PoorFiring(4, 4, 2, 1.5), RecombinationSpot(-4, -4, 1, 6)]).truth().values
    added_ohm_cm2 = values["map_rs_mean_ohm_cm2"] - PERC.rs_ohm_cm2
    assert added_ohm_cm2 == pytest.approx(1.5 * math.pi * 4 / PERC.area_cm2, rel=0.15)
    assert values["map_j0_mean_a_cm2"] / PERC.j01_a_cm2 - 1 == pytest.approx(5 * math.pi / PERC.area_cm2, rel=0.03)


def test_a_defect_beside_the_cell_is_refused():
    with pytest.raises(ValueError, match="no part of the cell"):
        Cell(PERC, [Crack(20, 0)])
