"""The rig against the simulator, over real sockets and ptys. Expected values are the simulator's truth."""

import signal
import socket
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from tester.files.recipe import read_recipe
from tester.files.toml import read_toml
from tester.instruments.errors import InstrumentError
from tester.model.calibration import Calibration
from tester.model.errors import InputError
from tester.model.instruments import CameraSettings, SafetyLimits
from tester.model.recipe import Budget, Recipe
from tester.model.station import Station
from tester.model.steps import DarkStep, ElStep, LightStep, PlStep, ShadedStep, SunsVocStep
from tester.station.rig import Rig
from tests.simulator import Simulator

PATIENCE_S = 30
FAST = ("--speed", 50, "--frame-size", 128, "--bad-share", 0)
LIGHT = LightStep(knee_v=0.48, end_v=0.71, current_limit_a=20)
QUICK = Recipe(steps=(LIGHT, ElStep(current_a=5, exposure_ms=5)))


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    with Simulator(tmp_path_factory.mktemp("line"), *FAST) as simulator:
        yield simulator


@pytest.fixture
def sim(line):
    line.present("good")
    return line


def instruments_of(sim):
    instruments = read_toml(sim.station_file, Station).instruments
    roles = [role for role in ("meter", "monitor", "flash", "thermometer", "camera") if getattr(instruments, role)]
    patient = {role: replace(getattr(instruments, role), timeout_s=PATIENCE_S) for role in roles}
    return replace(instruments, **patient)


def rig_for(sim, recipe=None, calibration=None, instruments=None):
    rig = Rig(instruments or instruments_of(sim))
    rig.prepare(recipe or read_recipe(sim.recipe_file), calibration)
    return rig


def acquire(rig, seconds=PATIENCE_S):
    return rig.acquire("cell", time.monotonic() + seconds)


def codes(capture):
    return [note.code for note in capture.faults]


def isc_a(sweep):
    flat = np.abs(sweep.voltage_v) < 0.1
    light = 1.0 if sweep.monitor_w_m2 is None else sweep.monitor_w_m2[flat] / sweep.irradiance_w_m2
    return np.mean(sweep.current_a[flat] / light)


def assert_measures_the_cell_in_the_nest(rig, sim):
    capture = acquire(rig)
    assert capture.faults == ()
    assert isc_a(capture.sweeps[0]) == pytest.approx(sim.truth()[-1]["values"]["isc_a"], rel=1e-3)
    return capture


def assert_safe(sim):
    state = sim.state()
    assert not (state["lamp_on"] or state["lamp_armed"] or state["bias_on"] or state["sweeping"])


def wait_until(condition):
    give_up = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.01)


def test_the_demo_recipe_gives_a_whole_capture(sim):
    with rig_for(sim) as rig:
        capture = assert_measures_the_cell_in_the_nest(rig, sim)
        assert not sim.state()["bias_on"]
    assert_safe(sim)
    truth = sim.truth()[-1]["values"]
    assert [sweep.irradiance_w_m2 for sweep in capture.sweeps] == [1000, 500, 900, None, None, None]
    assert all(sweep.current_a.min() < 0 < sweep.time_s[-1] - 0.04 for sweep in capture.sweeps[:3])
    *_, shunt, reverse = capture.sweeps
    rsh_ohm_cm2 = -capture.area_cm2 / np.polyfit(shunt.voltage_v, shunt.current_a, 1)[0]
    assert rsh_ohm_cm2 == pytest.approx(truth["rsh_ohm_cm2"], rel=0.05)
    assert np.interp(12, -reverse.voltage_v, reverse.current_a) == pytest.approx(truth["irev_a"], rel=0.05)
    unloaded, _, shorted, light_load, heavy_load = capture.images
    shares = [image.current_a / shorted.current_a for image in (unloaded, light_load, heavy_load)]
    assert shares == pytest.approx([0, 0.25, 0.75], abs=1e-3)
    assert light_load.pixels.mean() > heavy_load.pixels.mean() > shorted.pixels.mean()
    assert 0 < capture.contact_ohm < 2
    assert all(24 < step.temperature_c < 27.5 for step in (*capture.sweeps, *capture.images))


def test_suns_voc_the_shaded_level_and_el(sim):
    shaded = ShadedStep(knee_v=0.42, end_v=0.65, current_limit_a=5)
    steps = (shaded, SunsVocStep(), ElStep(current_a=13, exposure_ms=5), ElStep(current_a=0, exposure_ms=5))
    with rig_for(sim, Recipe(steps=steps)) as rig:
        capture = acquire(rig)
    truth = sim.truth()[-1]["values"]
    shade, suns_voc = capture.sweeps
    assert isc_a(shade) == pytest.approx(truth["isc_a"] / 10, rel=2e-3)
    voc_v = np.interp(np.log(1000), np.log(suns_voc.monitor_w_m2[::-1]), suns_voc.voltage_v[::-1])
    assert voc_v + 0.002 * (suns_voc.temperature_c - 25) == pytest.approx(truth["voc_v"], abs=5e-4)
    glowing, background = capture.images
    assert (glowing.kind, background.kind, glowing.irradiance_w_m2) == ("biased", "short_circuit", 0)
    assert glowing.current_a == pytest.approx(-13, abs=0.01)
    assert glowing.pixels.mean() > 5 * background.pixels.mean()


def test_a_calibration_sets_drive_monitor_scale_and_flat_field(sim):
    one_sun_pct = instruments_of(sim).flash.one_sun_pct
    calibration = Calibration("c1", 1.02, ((1000, 0.9 * one_sun_pct),), np.ones((4, 4)))
    with rig_for(sim, QUICK) as rig:
        before = acquire(rig)
        rig.prepare(QUICK, calibration)
        after = acquire(rig)
    assert after.sweeps[0].current_a[0] / before.sweeps[0].current_a[0] == pytest.approx(0.9, abs=0.01)
    assert isc_a(before.sweeps[0]) / isc_a(after.sweeps[0]) == pytest.approx(1.02, abs=1e-3)
    assert before.flat_field is None
    assert after.flat_field.shape == (4, 4)


def test_a_refused_recipe_sends_nothing_and_leaves_the_old_one(sim, tmp_path):
    log = tmp_path / "wire.log"
    with rig_for(sim, QUICK, instruments=replace(instruments_of(sim), wire_log=log)) as rig:
        assert rig.connect()
        sent = log.read_text()
        with pytest.raises(InputError, match="forward_v"):
            rig.prepare(Recipe(steps=(replace(LIGHT, end_v=3),)))
        assert log.read_text() == sent != ""
        assert_measures_the_cell_in_the_nest(rig, sim)


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ("no-contact", "no_contact"),
        ("empty-nest", "no_contact"),
        ("poor-contact", "poor_contact"),
        ("misfire", "misfire"),
        ("lost-frame", "lost_frame"),
        ("stale-frame", "stale_frame"),
        ("garbled-reply", "meter_garbled"),
        ("dropped-link", "meter_unreachable"),
    ],
)
def test_a_cells_fault_is_named_and_the_next_cell_is_right(sim, fault, code):
    with rig_for(sim, QUICK) as rig:
        acquire(rig)
        sim.fault(fault)
        assert codes(acquire(rig)) == [code]
        assert not sim.state()["bias_on"]
        assert rig.release_handler()
        assert_measures_the_cell_in_the_nest(rig, sim)


@pytest.mark.parametrize(
    ("instrument", "trouble", "code"),
    [
        ("meter", "queued-error", "meter_error"),
        ("meter", "endless", "meter_garbled"),
        ("meter", "half-line", "deadline"),
        ("meter", "late", "deadline"),
        ("monitor", "dropped", "monitor_unreachable"),
        ("camera", "garbled", "camera_garbled"),
        ("lamp", "queued-error", "flash_error"),
        ("lamp", "garbled", "flash_garbled"),
        ("pyrometer", "garbled", "thermometer_garbled"),
    ],
)
def test_a_links_trouble_ends_safe_and_mends_itself(sim, instrument, trouble, code):
    with rig_for(sim, QUICK) as rig:
        assert rig.connect()
        sim.trouble(instrument, trouble)
        assert codes(acquire(rig, 0.3 if code == "deadline" else PATIENCE_S)) == [code]
        wait_until(rig.connect)
        assert_safe(sim)
        assert rig.release_handler()
        assert_measures_the_cell_in_the_nest(rig, sim)


def test_flicker_and_clipping_during_a_frame_are_faults(sim):
    frame = PlStep(bias="short_circuit", irradiance_w_m2=1200, exposure_ms=8, current_limit_a=20)
    with rig_for(sim, Recipe(steps=(frame,))) as rig:
        assert codes(acquire(rig)) == []
        sim.fault("lamp-flicker")
        assert codes(acquire(rig)) == ["lamp_flicker"]
        sim.present("good")
        rig.prepare(Recipe(steps=(replace(frame, current_limit_a=10),)))
        assert codes(acquire(rig)) == ["clipped_current"]


def test_an_overdriven_lamp_gets_its_rest_and_misses_no_flash(sim):
    bright = SunsVocStep(irradiances_w_m2=(1600, 1600, 1600), settle_ms=20)
    instruments = replace(instruments_of(sim), limits=SafetyLimits(lamp_drive_pct=200))
    assert 1.6 * instruments.flash.one_sun_pct > 100
    with rig_for(sim, Recipe(steps=(bright,)), instruments=instruments) as rig:
        assert acquire(rig).sweeps[0].monitor_w_m2 == pytest.approx(1600, rel=0.05)


def test_a_camera_that_takes_one_frame_at_a_time(sim, tmp_path, monkeypatch):
    monkeypatch.setenv("PYLON_CAMEMU", "1")
    pytest.importorskip("pypylon")
    for counts in (100, 200, 300):
        Image.fromarray(np.full((32, 32), counts << 4, np.uint16)).save(tmp_path / f"{counts}.png")
    camera = CameraSettings("basler", f"emulator:{tmp_path}", PATIENCE_S, options={"width": "32", "height": "32"})
    recipe = Recipe(steps=tuple(ElStep(current_a=amps, exposure_ms=2) for amps in (1, 2, 3)))
    with rig_for(sim, recipe, instruments=replace(instruments_of(sim), camera=camera)) as rig:
        images = acquire(rig).images + acquire(rig).images
    assert [(round(image.current_a), image.pixels[0, 0]) for image in images] == 2 * [(-1, 100), (-2, 200), (-3, 300)]


def test_blocks_without_their_last_newline_do_no_harm(sim):
    with rig_for(sim, QUICK) as rig:
        rig.connect()
        for instrument in ("meter", "monitor", "camera"):
            sim.trouble(instrument, "no-final-newline")
        assert_measures_the_cell_in_the_nest(rig, sim)


def test_a_silent_meter_cannot_hold_a_cell_past_its_deadline(sim):
    with rig_for(sim, QUICK) as rig:
        rig.connect()
        sim.trouble("meter", "silent")
        capture = acquire(rig, seconds=0.3)
    assert codes(capture) == ["deadline"]
    assert "meter at" in capture.faults[0].message


def test_a_mute_instrument_is_named_and_keeps_no_other_from_connecting(sim):
    instruments = instruments_of(sim)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        flash = replace(instruments.flash, address=f"socket://127.0.0.1:{mute.getsockname()[1]}", timeout_s=0.1)
        with rig_for(sim, QUICK, instruments=replace(instruments, flash=flash)) as rig:
            assert codes(acquire(rig)) == ["flash_timeout"]
            assert "2651A" in rig.identities()["meter"]


def test_instruments_are_probed_side_by_side(sim):
    with rig_for(sim, QUICK) as rig:
        rig.connect()
        slots = list(rig._devices)
        all_asked = threading.Barrier(len(slots), timeout=PATIENCE_S)
        for slot in slots:
            slot.driver.ping = lambda deadline: all_asked.wait()
        assert rig.probe()


def test_a_pulse_owed_is_sent_once_when_the_meter_is_back(sim):
    with rig_for(sim, QUICK) as rig:
        rig.connect()
        presented = len(sim.truth())
        sim.switch("meter", on=False)
        try:
            assert not rig.probe()
            assert codes(acquire(rig)) == ["meter_unreachable"]
            assert list(rig.problems()) == ["meter"]
            assert not rig.release_handler()
            assert not rig.release_handler()
        finally:
            sim.switch("meter", on=True)
        assert rig.connect()
        assert not rig.pulse_owed
        assert len(sim.truth()) == presented + 1
        assert_measures_the_cell_in_the_nest(rig, sim)


def test_a_lost_acknowledgement_or_a_restart_does_not_move_two_cells(sim):
    presented = len(sim.truth())
    with rig_for(sim, QUICK) as rig:
        rig.connect()
        sim.trouble("meter", "dropped")
        assert rig.release_handler(token=7)
    with rig_for(sim, QUICK) as restarted:
        assert restarted.release_handler(token=7)
    assert len(sim.truth()) == presented + 1


def test_pulses_in_quick_succession_each_move_a_cell(sim):
    presented = len(sim.truth())
    with rig_for(sim, QUICK) as rig:
        rig.connect()
        for token in range(101, 111):
            assert rig.release_handler(token=token)
    assert len(sim.truth()) == presented + 10


LONG = Recipe(
    budget=Budget(deadline_ms=600_000),
    steps=(replace(LIGHT, sweep_ms=100), DarkStep(end_v=0.6, current_limit_a=5, sweep_ms=250_000)),
)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_in_mid_sweep_leaves_lamp_and_bias_off(sim):
    def interrupt():
        wait_until(lambda: (state := sim.state())["sweeping"] and state["lamp_armed"])
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)

    previous = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with rig_for(sim, LONG) as rig:
            threading.Thread(target=interrupt).start()
            with pytest.raises(KeyboardInterrupt):
                acquire(rig, seconds=600)
            assert_safe(sim)
    finally:
        signal.signal(signal.SIGUSR1, previous)


def test_a_sweep_that_loses_a_trigger_ends_by_itself_with_the_bias_off(sim):
    with rig_for(sim, QUICK) as rig:
        rig.connect()
        meter, deadline = rig._devices.meter.driver, time.monotonic() + PATIENCE_S
        meter._session.command(["it_shots[1].reading_s = 250e-6"], deadline)  # longer than a point
        with pytest.raises(InstrumentError, match="overrun"):
            meter.run(0, deadline)
        assert not sim.state()["bias_on"]


def test_a_failed_clean_up_does_not_skip_the_next(sim):
    def broken(deadline):
        raise ZeroDivisionError

    rig = rig_for(sim, QUICK)
    acquire(rig)
    assert sim.state()["lamp_armed"]
    rig._devices.meter.driver.off = broken
    with pytest.raises(ZeroDivisionError):
        rig.close()
    assert_safe(sim)
    assert len(rig.problems()) >= 5  # all are closed


def test_connecting_turns_off_what_a_dead_process_left_on(sim):
    dead = rig_for(sim, QUICK)
    acquire(dead)
    dead._devices.meter.driver._session.command(["smua.source.output = 1"], time.monotonic() + PATIENCE_S)
    for slot in dead._devices:
        slot.close()
    assert sim.state()["bias_on"]
    with Rig(instruments_of(sim)) as rig:
        assert rig.connect()
        assert_safe(sim)


@pytest.mark.parametrize("link", ["socket", "serial"])
def test_a_laboratory_with_one_2400(tmp_path, link):
    with Simulator(tmp_path, *FAST, "--station", "lab", "--meter-link", link) as sim, rig_for(sim) as rig:
        assert_measures_the_cell_in_the_nest(rig, sim)
        assert not sim.state()["bias_on"]
        assert rig.release_handler()
        assert len(sim.truth()) == 2


def test_a_2400_as_monitor_and_a_chuck_as_thermometer(tmp_path):
    with Simulator(tmp_path, *FAST, "--monitor", "2400", "--chuck", "rtu") as sim:
        with rig_for(sim, instruments=replace(instruments_of(sim), thermometer=None)) as rig:
            captures = [acquire(rig), acquire(rig)]
        truth = sim.truth()[-1]["values"]
    for capture in captures:
        assert capture.faults == ()
        assert [np.ptp(sweep.monitor_w_m2) for sweep in capture.sweeps[:3]] == [0, 0, 0]
        assert isc_a(capture.sweeps[0]) == pytest.approx(truth["isc_a"], rel=0.01)
        assert capture.sweeps[0].temperature_c == pytest.approx(25, abs=0.5)
