"""Lamp, monitor, pyrometer, camera and handler, around the cell."""

import tomllib

import numpy as np
import pytest

from tests.firmware_sim.wire.clients import eventually

THERMAL_V = 0.025693
MONITOR_ONE_SUN_A = 0.15


def temperature_c(pyrometer):
    pyrometer.write(b"\x01")
    return (int.from_bytes(pyrometer.read(2)) - 1000) / 10


def arm_monitor(monitor, points):
    lines = [
        "smua.abort() smua.measure.adc = smua.ADC_FAST smua.measure.rangei = 1 smua.measure.delay = 0.9e-3",
        "digio.trigger[2].mode = digio.TRIG_RISINGA t = smua.trigger t.measure.stimulus = digio.trigger[2].EVENT_ID",
        f"t.count = {points} t.measure.i(smua.nvbuffer1) t.measure.action = 1 smua.source.output = 1 t.initiate()",
    ]
    assert monitor.errors(*lines) == []


def flash(meter, monitor, lamp, percent=70, points=40):
    """Suns by the monitor, and the cell's short-circuit current, through one flash."""
    arm_monitor(monitor, points)
    lamp.pulse(points + 2, percent)
    _, current_a = meter.hold("v", 0, points)
    return -monitor.columns(points, "smua.nvbuffer1")[0] / MONITOR_ONE_SUN_A, current_a


def test_the_lamp_droops_and_the_monitor_follows_it(sim, meter, monitor, lamp):
    suns, current_a = flash(meter, monitor, lamp)
    assert 0.005 < suns[:3].mean() - suns[-3:].mean() < 0.015
    assert np.mean(current_a / suns) == pytest.approx(sim.truth()[-1]["values"]["isc_a"], rel=1e-3)


def test_a_flash_that_is_too_short_leaves_the_sweep_dark(meter, lamp):
    lamp.pulse(11)
    _, current_a = meter.hold("v", 0)
    assert (current_a > 1).tolist() == [True] * 10 + [False] * 10


def test_a_trigger_that_comes_too_soon_for_the_duty_is_ignored(meter, lamp):
    lamp.pulse(6, percent=150)  # 30 % duty: a period of 20 ms
    meter.send('sweep("v", {0}, 4, 1e-3, 20) amps.appendmode = 1 for _ = 1, 4 do run() smua.source.output = 1 end')
    (current_a,) = meter.columns(16, "amps")
    meter.send("amps.appendmode = 0")
    assert (current_a[2::4] < -1).tolist() == [True, False, False, True]  # triggers come every 7 ms


def test_suns_voc_rises_with_the_logarithm_of_the_light(sim, meter, lamp, pyrometer):
    voc_v = []
    for percent in (70, 7):
        lamp.pulse(12, percent)
        voc_v.append(meter.hold("i", 0, points=10, limit=1)[0][-1])
    at_25_c_v = voc_v[0] + 0.002 * (temperature_c(pyrometer) - 25)
    assert at_25_c_v == pytest.approx(sim.truth()[-1]["values"]["voc_v"], abs=1e-3)
    assert 1 < (voc_v[0] - voc_v[1]) / (THERMAL_V * np.log(10)) < 1.2


def test_the_output_that_is_off_is_not_an_open_circuit(meter):
    assert meter.errors('sweep("v", {0.6}, 5, 1e-3, 20) smua.source.output = 0 run()') == []
    assert meter.columns(5, "volts")[0] == pytest.approx(0, abs=1e-3)


def test_light_warms_the_cell(sim, meter, lamp, pyrometer):
    def rise_k():
        sim.present("good")
        before_c = temperature_c(pyrometer)
        lamp.pulse(300)
        meter.hold("v", 0, points=30, period_s=0.01)
        return temperature_c(pyrometer) - before_c

    eventually(lambda: 0.4 < rise_k() < 1.5)  # the cell cools in real time, so a pause of the PC spoils a try


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        ("XX", "Err 2"),
        ("RS1", "Err 4"),
        ("RS1,5e1", "Err 3"),
        ("RS9,10", "Err 1"),
        ("RT1,10,0,50", "Err 5"),
        ("VL1,0,0ma;RS1,10", "Err 19"),
        ("TT0;ST0", "TM 0, TP 20.00ms"),
        ("GR", ""),
    ],
)
def test_the_led_controller_answers(lamp, command, reply):
    assert lamp.ask(command) == reply


def test_the_led_controller_shortens_an_overdriven_pulse(sim, lamp):
    assert lamp.ask("RT1, 0.05s, 300us, 250") == "Err 5"
    assert "S 250.0, DL 300.0us, PU 10.000ms, RT 50.000ms" in lamp.ask("ST1")
    assert sim.state()["lamp_armed"] and not sim.state()["lamp_on"]
    lamp.ask("RS1,10")
    assert sim.state()["lamp_on"]
    lamp.ask("RS1,0")
    assert not sim.state()["lamp_armed"] and not sim.state()["lamp_on"]


def test_the_pyrometer_takes_a_write_only_with_its_checksum(pyrometer):
    pyrometer.write(bytes.fromhex("84 03 20 00" + "04"))
    assert pyrometer.read(2) == bytes.fromhex("03 B6")
    pyrometer.write(bytes.fromhex("84 03 20 A7" + "B5 04"))
    assert pyrometer.read(4) == bytes.fromhex("03 20 03 20")


def expose(meter, camera, lamp, source, tag=7, exposure_s=0.01):
    assert camera.ask(f"SEQ:ARM? {tag},{exposure_s}") == str(tag)
    lamp.pulse(22)
    meter.hold(source, 0, exposure_at=0.005)
    return camera.frame(0)


def test_frames_follow_bias_and_exposure(meter, camera, lamp):
    def glow(source, exposure_s):
        return np.median(expose(meter, camera, lamp, source, exposure_s=exposure_s)[2]) - 256.0

    assert glow("i", 0.01) == pytest.approx(2 * glow("i", 0.005), rel=0.02)
    assert glow("i", 0.01) > 20 * glow("v", 0.01)


def test_the_camera_gives_no_frame_without_a_trigger(camera):
    assert camera.ask("SEQ:ARM? 3,0.01") == "3"
    assert camera.frame(0, wait_s=0.01)[2].size == 0
    assert camera.ask("seq:count?") == "3,0"
    assert camera.ask("SEQ:FRAME? 5,1", "SYST:ERR?").startswith("-222,")


def test_the_end_of_test_pulse_presents_one_cell(sim, meter):
    before = sim.truth()
    meter.end_test()
    *earlier, new = sim.truth()
    assert earlier == before
    assert new["index"] == before[-1]["index"] + 1 and new["values"] != before[-1]["values"]


def test_chosen_cells_come_in_turn_and_production_then_goes_on(sim, meter):
    last = sim.truth()[-1]
    sim.present(last["index"], "reference", "shunted")
    for _ in range(3):
        meter.end_test()
    again, reference, shunted, following = sim.truth()[-4:]
    assert again["values"] == last["values"]
    certificate = tomllib.loads(sim.certificate_file.read_text())
    assert reference["reference"] and reference["values"]["pmp_w"] == certificate["pmp_w"]
    assert shunted["values"]["rsh_ohm_cm2"] < 1000
    assert following["index"] == last["index"] + 2


def test_gain_error_and_lamp_ageing_show_in_the_readings(sim, meter, monitor, lamp):
    sim.present("reference", repeat=True)
    suns, current_a = map(np.mean, flash(meter, monitor, lamp))
    sim.set(monitor_gain=1.03, lamp_ageing=0.1)
    meter.end_test()
    later_suns, later_a = map(np.mean, flash(meter, monitor, lamp))
    assert later_a / current_a == pytest.approx(0.9, abs=0.003)
    assert later_suns / suns == pytest.approx(0.9 * 1.03, abs=0.003)


def test_worn_probes_add_resistance_that_the_cell_does_not_have(sim, meter):
    sim.present("reference", repeat=True)
    sim.set(probe_wear=100)
    new_v = meter.hold("i", 10)[0][-1]
    meter.end_test()
    assert meter.values("smua.contact.r()")[0] == pytest.approx(100, rel=0.4)
    assert meter.hold("i", 10)[0][-1] - new_v == pytest.approx(10 * 0.01, rel=0.4)


def test_a_drifting_process_changes_the_truth(sim, meter):
    sim.set(rs_offset=1.0, rs_drift=1.0)
    for _ in range(2):
        meter.end_test()
    before, first, second = (cell["values"]["rs_mlm_ohm_cm2"] for cell in sim.truth()[-3:])
    assert (first - before, second - first) == pytest.approx((1, 1), abs=0.3)


@pytest.mark.parametrize("command", ["dance", "fault gremlins", "set monitor_gain=-1", "present x", "switch tap on"])
def test_the_control_refuses_what_it_does_not_know(sim, command):
    with pytest.raises(ValueError, match=r"expected|unknown|must be|is a number|has no"):
        sim.control(command)
