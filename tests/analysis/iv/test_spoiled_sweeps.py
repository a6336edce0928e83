"""A bad measurement gives `retest` with its cause; a bad cell fails; neither gives a plausible wrong number."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tester import analyze
from tester.model.capture import Capture, Sweep
from tester.model.iv_settings import TemperatureCorrection
from tester.model.recipe import Recipe
from tester.model.rules import Limit
from tests.analysis.iv.sweeps import TwoDiode, codes, flash, flash_capture, list_v, noisy, simulated

CELL = TwoDiode()
TRUTH = CELL.truth()
SOUND = noisy(CELL.light(), np.random.default_rng(0), noise_a=5e-4)
V, I = SOUND.voltage_v, SOUND.current_a  # noqa: E741
NOISE_A = np.random.default_rng(1).normal(0, 1e-4, len(V))
LIT = np.full(len(V), 1000.0)
RECIPE = Recipe(limits=(Limit("efficiency_pct", min=18.0, bin="power"),))


def with_current(current_a, **fields):
    return replace(SOUND, current_a=current_a, **fields)


def only(kept):
    return replace(SOUND, voltage_v=V[kept], current_a=I[kept])


def assert_no_wrong_number(result, truth=TRUTH):
    for name in ("isc_a", "voc_v", "pmp_w", "ff_pct"):
        assert name in result.missing or result.values[name] == pytest.approx(truth[name], rel=1e-3), name


@pytest.mark.parametrize("at", [0, 1, 40, 245, 280, 298])
@pytest.mark.parametrize(
    ("column", "wrong", "code"),
    [
        ("current_a", [9.91e37], "overflow_dropped"),
        ("voltage_v", [np.nan, np.inf], "overflow_dropped"),
        ("current_a", [13.0], "spike_dropped"),
    ],
)
def test_bad_points_are_dropped_with_a_warning(at, column, wrong, code):
    values = getattr(SOUND, column).copy()
    values[at : at + len(wrong)] = wrong
    result = analyze(CELL.capture(replace(SOUND, **{column: values})))
    assert result.verdict == "pass" and code in codes(result.warnings)
    assert_no_wrong_number(result)


@pytest.mark.parametrize("run", [1, 2, 3])
@pytest.mark.parametrize(("column", "factor"), [("current_a", 0.0), ("current_a", 1.05), ("voltage_v", 1.5)])
def test_short_bursts_in_the_knee_are_dropped(column, factor, run):
    values = getattr(SOUND, column).copy()
    values[240 : 240 + run] *= factor
    result = analyze(CELL.capture(replace(SOUND, **{column: values})))
    assert result.verdict == "pass" and "spike_dropped" in codes(result.warnings)
    assert_no_wrong_number(result)


SPOILED = {
    "ends before Voc": (only(V < 0.62), "sweep_incomplete", {"isc_a", "pmp_w"}),
    "ends before the knee": (only(V < 0.5), "sweep_incomplete", {"isc_a"}),
    "starts late": (only(V > 0.4), "sweep_incomplete", {"voc_v", "pmp_w"}),
    "hole in the knee": (only((V < 0.5) | (V > 0.62)), "too_few_points", {"isc_a", "voc_v"}),
    "hole at Voc": (only((V < 0.6) | (V > 0.68)), "too_few_points", {"isc_a", "pmp_w"}),
    "eight points": (only([*range(5, 299, 42), 299]), "too_few_points", {"isc_a"}),
    "three points": (only([0, 240, 299]), "too_few_points", set()),
    "no points": (only([]), "too_few_points", set()),
    "clipped at 70 %": (with_current(I.clip(max=6.6)), "clipped_current", {"voc_v"}),
    "clipped at 99 %": (with_current(I.clip(max=9.42)), "clipped_current", {"voc_v"}),
    "clipped, with noise": (with_current(I.clip(max=9.0) + NOISE_A), "clipped_current", {"voc_v"}),
    "clipped at 97 %, with noise": (with_current(I.clip(max=9.23) + NOISE_A), "clipped_current", {"voc_v"}),
    "clipped at a known limit": (
        with_current(I.clip(max=9.4), current_limit_a=9.4),
        "clipped_current",
        {"voc_v", "pmp_w"},
    ),
    "at the limit throughout": (replace(only(V < 0.5), current_limit_a=5.0), "clipped_current", set()),
    "out of range": (with_current(np.where(I > 8, 9.91e37, I)), "clipped_current", {"voc_v"}),
    "no contact": (with_current(NOISE_A), "no_contact", set()),
    "no contact, with an offset": (with_current(NOISE_A + 2e-3, monitor_w_m2=LIT), "no_contact", set()),
    "all zeros": (with_current(0 * I), "no_contact", set()),
    "contact lost before the knee": (with_current(np.where(V < 0.45, I, NOISE_A)), "contact_lost", set()),
    "contact lost past the knee": (with_current(np.where(V < 0.63, I, NOISE_A)), "contact_lost", set()),
    "contact lost for a while": (with_current(np.where(abs(V - 0.55) < 0.02, NOISE_A, I)), "contact_lost", set()),
    "contact made late": (with_current(np.where(V < 0.14, NOISE_A, I)), "contact_lost", set()),
    "contact lost at once": (with_current(np.where(V < -0.01, I, NOISE_A), monitor_w_m2=LIT), "contact_lost", set()),
    "a shadow falls in mid-sweep": (with_current(I - 0.2 * (V > 0.4)), "irregular_sweep", set()),
    "a probe bar lifts in the knee": (
        with_current(np.where(V < 0.53, I, replace(CELL, rs_ohm_cm2=1.6).current_a(V))),
        "irregular_sweep",
        set(),
    ),
    "a resistor in series": (
        noisy(replace(CELL, rs_ohm_cm2=300.0).light(), np.random.default_rng(0), 1e-4),
        "poor_contact",
        set(),
    ),
    "no light": (with_current(CELL.current_a(V, 0) + NOISE_A), "no_light", set()),
    "misfire": (with_current(CELL.current_a(V, 0), monitor_w_m2=0 * LIT), "misfire", set()),
    "wrong level": (with_current(CELL.current_a(V, 0.7), monitor_w_m2=0.7 * LIT), "wrong_irradiance", set()),
    "unseen flicker": (with_current(I + 0.3 * np.sin(60 * V), monitor_w_m2=LIT), "lamp_flicker", set()),
    "noise": (with_current(I + 2500 * NOISE_A), "noisy_sweep", None),
    "hot": (CELL.light(temperature_c=50.0), "hot_cell", None),
    "cold": (CELL.light(voltage_v=V + 0.02, temperature_c=10.0), "cold_cell", None),
}


@pytest.mark.parametrize("name", SPOILED)
def test_a_spoiled_sweep_gives_retest(name):
    sweep, code, survivors = SPOILED[name]
    result = analyze(CELL.capture(sweep), RECIPE)
    assert (result.verdict, result.reasons[0].code) == ("retest", code), result.reasons
    if survivors is not None:
        assert result.values.keys() & {"isc_a", "voc_v", "pmp_w"} == survivors
        assert_no_wrong_number(result)


@pytest.mark.parametrize(("limit_a", "noise"), [(None, 0), (None, 1), (10.0, 0)])
def test_a_clip_past_voc_spoils_nothing(limit_a, noise):
    sweep = CELL.light(voltage_v=np.linspace(0, 0.76, 300), current_limit_a=limit_a)
    clipped_a = sweep.current_a.clip(min=-(limit_a or 1.0)) + noise * NOISE_A
    result = analyze(CELL.capture(replace(sweep, current_a=clipped_a)))
    assert result.verdict == "pass"
    assert_no_wrong_number(result)


@pytest.mark.parametrize(("noise_a", "step_a"), [(0, 0.01), (1e-3, 1e-3), (5e-3, 2.5e-3), (1e-2, 1e-2)])
@pytest.mark.parametrize("droop", [0, 0.03])
def test_rounded_readings_are_not_taken_for_a_clip(noise_a, step_a, droop):
    up_v, random = np.linspace(-0.02, 0.69, 1000), np.random.default_rng(0)
    voltage_v, suns = np.append(up_v, up_v[::-1]), np.linspace(1 + droop / 2, 1 - droop / 2, 2000)
    exact_a = CELL.current_a(voltage_v, suns)
    for _ in range(10):
        rounded_a = step_a * np.round(random.normal(exact_a, noise_a) / step_a)
        result = analyze(CELL.capture(Sweep("light", voltage_v, rounded_a, 1000.0, 25.0, None, 1000 * suns)))
        assert result.verdict == "pass", result.reasons
        assert_no_wrong_number(result)


def test_a_step_in_the_light_that_the_monitor_sees_is_corrected():
    suns = np.where(V < 0.4, 1.0, 0.98)
    result = analyze(CELL.capture(with_current(CELL.current_a(V, suns), monitor_w_m2=1000 * suns)))
    assert result.verdict == "pass"
    assert_no_wrong_number(result)


@pytest.mark.parametrize("down_first", [False, True])
@pytest.mark.parametrize(("lag", "reasons"), [(0.003, []), (0.04, ["hysteresis"]), (-0.04, ["hysteresis"])])
def test_a_slow_sweep_whose_ways_differ_gives_retest(lag, reasons, down_first):
    ways = [(V, I * (1 - lag * V / 0.57)), (V[::-1], I[::-1])][:: -1 if down_first else 1]
    sweep = Sweep("light", *np.hstack(ways), 1000.0, 25.0, 0.05 * np.arange(2 * len(V)))
    assert codes(analyze(CELL.capture(sweep)).reasons) == reasons


@pytest.mark.parametrize("step_s", [1.5e-5, 2e-5, 3e-5, 4e-5, 6e-5])
def test_a_fast_sweep_up_and_down_is_right_or_says_so(step_s):
    cell = simulated("hjt")
    result = analyze(Capture("cell", 274.0, (flash(cell, list_v("hjt"), step_s=step_s / 2, ramp=True),)))
    if result.verdict == "retest":
        assert codes(result.reasons) == ["capacitance"] and "pmp_w" in result.missing
    else:
        warned = "capacitance_not_removed" in codes(result.warnings)
        assert result.values["pmp_w"] == pytest.approx(cell.truth().values["pmp_w"], rel=0.01 if warned else 0.003)


def test_a_meter_held_below_its_stated_limit_gives_retest():
    cell, voltage_v = simulated("hjt"), list_v("hjt")
    time_s = 1e-4 * np.arange(len(voltage_v))
    trace = cell.drive(1e-4 + time_s, voltage_v, 1000.0, limit=0.9 * cell.truth().values["isc_a"])
    sweep = Sweep("light", trace.voltage_v, trace.current_a, 1000.0, 25.0, time_s, current_limit_a=20.0)
    result = analyze(Capture("cell", 274.0, (noisy(sweep, np.random.default_rng(0)),)), RECIPE)
    assert (result.verdict, codes(result.reasons)) == ("retest", ["clipped_current"])


@pytest.mark.parametrize("per_point", [True, False])
@pytest.mark.parametrize("hertz", [30, 100, 400])
@pytest.mark.parametrize("depth", [0.005, 0.02, 0.1])
def test_flicker_is_corrected_or_gives_retest(depth, hertz, per_point):
    cell = simulated("topcon")
    capture = flash_capture(cell, list_v("topcon"), lamp=lambda t: 1 + depth * np.sin(2 * np.pi * hertz * t + 1))
    sweeps = [noisy(sweep, np.random.default_rng(0)) for sweep in capture.sweeps]
    if not per_point:
        sweeps = [replace(s, monitor_w_m2=np.full(len(s.time_s), s.monitor_w_m2.mean())) for s in sweeps]
    result = analyze(replace(capture, sweeps=tuple(sweeps)))
    if result.verdict == "retest":
        assert "light" in result.reasons[0].message and (depth > 0.02 or not per_point)
    else:
        assert result.values["pmp_w"] == pytest.approx(cell.truth().values["pmp_w"], rel=5e-3)


def test_a_spoiled_second_level_gives_retest_unless_the_cell_fails_anyway():
    capture = CELL.capture(SOUND, CELL.light(0.5, V[V < 0.5]))
    assert codes(analyze(capture, RECIPE).reasons) == ["sweep_incomplete"]
    assert analyze(capture, Recipe(limits=(Limit("efficiency_pct", min=23.0),))).verdict == "fail"


def test_a_shadow_on_one_flash_gives_retest():
    shadowed = replace(CELL.light(0.95, monitor_w_m2=LIT), irradiance_w_m2=1000.0)
    result = analyze(CELL.capture(shadowed, CELL.light(0.5, monitor_w_m2=LIT / 2)), RECIPE)
    assert (result.verdict, codes(result.reasons)) == ("retest", ["unequal_response"])


def test_with_no_monitor_the_other_flashes_expose_a_weak_one():
    others = (CELL.light(0.9), CELL.light(0.5))
    weak = analyze(CELL.capture(replace(CELL.light(0.9), irradiance_w_m2=1000.0), *others), RECIPE)
    assert (weak.verdict, codes(weak.reasons)) == ("retest", ["unequal_response"])
    assert analyze(CELL.capture(CELL.light(), *others), RECIPE).verdict == "pass"


def test_a_probe_that_lifts_for_the_main_flash_does_not_scrap_the_cell():
    lifted = with_current(NOISE_A, monitor_w_m2=LIT)
    alone = replace(CELL.capture(lifted), contact_ohm=0.3)
    assert analyze(alone, RECIPE).verdict == "fail"
    result = analyze(replace(alone, sweeps=(lifted, CELL.light(0.5, monitor_w_m2=LIT / 2))), RECIPE)
    assert (result.verdict, codes(result.reasons)) == ("retest", ["contact_lost"])


def test_a_recipe_widens_the_range_of_temperature():
    result = analyze(CELL.capture(SPOILED["hot"][0]), Recipe(temperature=TemperatureCorrection(max_c=60.0)))
    assert result.verdict == "pass"
    assert_no_wrong_number(result)


SHORT = replace(CELL, rsh_ohm_cm2=0.5).current_a(V)
BAD_CELLS = {
    "shorted": (with_current(SHORT), None, "shorted_cell"),
    "shorted and clipped": (with_current(SHORT.clip(min=-20), current_limit_a=20.0), None, "shorted_cell"),
    "shorted, limit unknown": (with_current(SHORT.clip(min=-20)), None, "shorted_cell"),
    "plain short": (with_current((-V / 1e-3).clip(-10, 10)), None, "shorted_cell"),
    "dead": (with_current(CELL.current_a(V, 0) + NOISE_A, monitor_w_m2=LIT), None, "dead_cell"),
    "nearly dead": (with_current(CELL.current_a(V, 0.01) + NOISE_A, monitor_w_m2=LIT), None, "dead_cell"),
    "open": (with_current(NOISE_A, monitor_w_m2=LIT), 0.5, "dead_cell"),
    "unfired": (SPOILED["a resistor in series"][0], 0.5, "below_limit"),
}


@pytest.mark.parametrize("name", BAD_CELLS)
def test_a_bad_cell_fails(name):
    sweep, contact_ohm, code = BAD_CELLS[name]
    result = analyze(CELL.capture(sweep, contact_ohm=contact_ohm), RECIPE)
    assert (result.verdict, result.bin, result.reasons[0].code) == ("fail", "power", code), result.reasons


@pytest.mark.parametrize(
    "flaw", [*({"rsh_ohm_cm2": r} for r in (2, 4, 6, 10, 20, 50)), *({"rs_ohm_cm2": r} for r in (2.6, 4, 10, 30))]
)
def test_badly_flawed_cells_fail_with_their_true_power(flaw):
    cell, random = simulated("topcon", **flaw), np.random.default_rng(0)
    cell.temperature_c = cell.chuck_c = 27.0
    sweeps = [*flash_capture(cell, list_v("topcon")).sweeps, flash(cell, list_v("topcon", 120), 0.0)]
    result = analyze(
        Capture("cell", 330.1, tuple(noisy(s, random) for s in sweeps), contact_ohm=0.5),
        Recipe(limits=(Limit("efficiency_pct", min=22.0),)),
    )
    truth_w = cell.truth().values["pmp_w"]
    assert result.verdict == "fail", result.reasons
    if "pmp_w" in result.values:
        assert result.values["pmp_w"] == pytest.approx(
            truth_w, rel=0.02 if "low_knee" in codes(result.warnings) else 5e-3
        )
    else:
        assert result.bounds["pmp_w"]["at_most"] >= truth_w


@pytest.mark.parametrize("both_ways", [False, True])
@pytest.mark.parametrize("flaw", [{"rs_ohm_cm2": 10.0}, {"j02_a_cm2": 1e-6}, {"j02_a_cm2": 1e-4}, {"jl_a_cm2": 0.004}])
def test_a_poor_cell_is_not_retested_for_its_shape_or_for_ordinary_noise(flaw, both_ways):
    cell, up_v, random = replace(CELL, **flaw), np.linspace(-0.02, 0.69, 100), np.random.default_rng(0)
    voltage_v = np.append(up_v, up_v[::-1]) if both_ways else up_v
    sweeps = [noisy(cell.light(suns, voltage_v), random, noise_a=5e-3) for suns in (1, 0.9, 0.5)]
    result = analyze(cell.capture(*sweeps), RECIPE)
    assert (result.verdict, codes(result.reasons)) == ("fail", ["below_limit"]), result.reasons


def test_a_shorted_cell_has_no_isc():
    result = analyze(CELL.capture(with_current(SHORT)))
    assert codes(result.reasons) == ["shorted_cell"] and "isc_a" in result.missing


@pytest.mark.parametrize(("area_cm2", "verdict"), [(1.0, "fail"), (244.0, "retest")])
def test_the_probes_of_a_small_cell_may_have_more_resistance(area_cm2, verdict):
    sweep = with_current(NOISE_A * area_cm2 / 244, monitor_w_m2=LIT)
    assert analyze(Capture("cell", area_cm2, (sweep,), contact_ohm=20.0)).verdict == verdict


@pytest.mark.parametrize(("limit_a", "noise_a"), [(10.0, 1e-3), (None, 0.0), (None, 1e-3)])
def test_a_leaky_cell_fails_on_the_bound_of_its_reverse_current(limit_a, noise_a):
    sweep = replace(CELL, rsh_ohm_cm2=200.0).dark(np.linspace(0, -12.1, 60), current_limit_a=limit_a)
    sweep = noisy(replace(sweep, current_a=sweep.current_a.clip(max=10.0)), np.random.default_rng(0), noise_a)
    result = analyze(CELL.capture(SOUND, sweep), Recipe(limits=(Limit("irev_a", max=1.5, bin="reverse"),)))
    assert (result.verdict, result.bin) == ("fail", "reverse") and "limit" in result.missing["irev_a"]
    assert result.bounds["irev_a"]["at_least"] == pytest.approx(10, rel=1e-3)


def test_a_reverse_sweep_that_ends_early_proves_nothing():
    capture = CELL.capture(SOUND, CELL.dark(np.linspace(0, -5, 30)))
    assert analyze(capture, Recipe(limits=(Limit("irev_a", max=1.5),))).verdict == "retest"


def test_contact_lost_in_the_dark_gives_retest():
    result = analyze(CELL.capture(SOUND, Sweep("dark", V, NOISE_A)), RECIPE)
    assert (result.verdict, codes(result.reasons)) == ("retest", ["no_contact"])


@pytest.mark.parametrize("lost", ["shunt", "reverse", "half of reverse"])
def test_contact_lost_in_the_last_sweeps_does_not_pass_a_shunted_cell(lost):
    cell, random = replace(CELL, rsh_ohm_cm2=500.0), np.random.default_rng(0)
    last = cell.dark(np.linspace(-0.06, 0.06, 40) if lost == "shunt" else np.linspace(0, -12.1, 40))
    touching = last.voltage_v > (-6 if lost == "half of reverse" else 1)
    last = noisy(replace(last, current_a=last.current_a * touching), random, 1e-5 if lost == "shunt" else 1e-3)
    result = analyze(cell.capture(SOUND, noisy(cell.dark(), random), last))
    assert (result.verdict, codes(result.reasons)) == ("retest", ["no_contact"])


numbers = st.one_of(st.floats(-1, 1), st.floats(), st.just(0.0))
kinds = st.sampled_from(["light", "light", "dark", "suns_voc"])


@st.composite
def strange_sweeps(draw):
    if draw(st.booleans()):
        rows = draw(arrays(np.float64, (4, draw(st.integers(0, 12))), elements=numbers))
    else:
        kept = slice(draw(st.integers(0, 299)), None, draw(st.sampled_from([1, -1, 7, 40])))
        scales = [draw(st.sampled_from([1, 1, 1, 0.5, 0, -1, 1e-9, 1e9])) for _ in range(4)]
        rows = np.array([V, I - draw(st.sampled_from([0, 0, 9.5])), V, LIT])[:, kept] * np.c_[scales]
    kind = draw(kinds)
    monitor = rows[3] if kind == "suns_voc" or draw(st.booleans()) else None
    conditions = draw(st.sampled_from([None, 500.0, 1000.0])), draw(st.sampled_from([None, 25.0, 31.0, -400.0]))
    return Sweep(kind, rows[0], rows[1], *conditions, rows[2], monitor, draw(st.sampled_from([None, 5.0])))


@pytest.mark.filterwarnings("error")
@given(st.lists(strange_sweeps(), min_size=1, max_size=3), st.booleans(), st.sampled_from([None, 244.0]))
def test_no_sweep_can_break_the_analysis(sweeps, with_sound, area_cm2):
    result = analyze(Capture("cell", area_cm2, (SOUND,) * with_sound + tuple(sweeps)))
    assert json.dumps(result.to_record(), allow_nan=False)
    assert not result.values.keys() & result.missing.keys()
