"""An integrator's first day, against the simulator: check, calibrate, qualify, watch."""

import re
import socket
import urllib.request
from datetime import datetime, timedelta

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from firmware_sim.cell import Camera
from tester.files.capture import read_capture
from tester.line.protocol import Refused
from tester.store.reader import StoreReader
from tests.commands import run_tester
from tests.simulator import Simulator
from tests.station.running import RunningStation, make_patient, wait_until

FLAGS = ("--speed", 50, "--frame-size", 256, "--bad-share", 0)


def configure(simulator, calibration="", tables=""):
    with simulator.station_file.open("a") as file:
        file.write(f"\n[calibration]\npause_s = 0\n{calibration}\n{tables}\n")


def error_pct(station, cell_id, name):
    record = station.measure(cell_id)
    return 100 * (record["values"][name] / station.simulator.truth_at(record["time"])["values"][name] - 1), record


def calibrate(station, *flags):
    station.simulator.present("reference")
    return run_tester("calibrate", station.file, station.simulator.certificate_file, "--repeats", 3, *flags)


def test_calibration_removes_a_gain_error_and_a_dim_lamp_and_outlives_a_restart(tmp_path):
    with Simulator(tmp_path, *FLAGS, "--set", "monitor_gain=1.03", "--set", "lamp_output=0.94") as simulator:
        configure(simulator)
        with RunningStation(simulator) as station:
            before_pct, record = error_pct(station, "before", "isc_a")
            assert before_pct == pytest.approx(100 * (1 / 1.03 - 1), abs=0.1)
            assert "calibration" not in record

            calibration = calibrate(station, "--json").json
            assert calibration["monitor_scale"] == pytest.approx(1 / 1.03, rel=1e-3)
            assert calibration["levels_w_m2"] == [200, 500, 900, 1000, 1200]
            assert not simulator.truth()[-1]["reference"], "the handler was freed"
            true_field = Camera((256, 256)).flat_field.reshape(32, 8, 32, 8).mean(axis=(1, 3))
            field_error = (np.array(calibration["flat_field"]) / true_field)[2:-2, 2:-2]
            assert field_error.std() < 0.3 * true_field[2:-2, 2:-2].std()

            station.daemon.kill()
            station.start()
            after_pct, record = error_pct(station, "after", "pmp_w")
            assert abs(after_pct) < 0.1
            assert record["measured"]["irradiance_w_m2"] == pytest.approx(1000, rel=0.005)
            assert record["calibration"] == calibration["id"] == station.line.status()["calibration"]["id"]
            with StoreReader(station.settings.store.directory) as store:
                assert read_capture(wait_until(lambda: store.capture_folder(record["seq"]))).flat_field is not None

            # The product draws 2 % more from this lamp than the reference does, so it must read 2 % less.
            assert "in force until" in calibrate(station, "--mismatch", 1.02).out
            assert error_pct(station, "mismatch", "isc_a")[0] == pytest.approx(100 * (1 / 1.02 - 1), abs=0.1)
            assert len(run_tester("calibrate", station.file, "--history").out.splitlines()) == 2


def test_a_doubtful_calibration_is_refused_and_an_old_one_raises_an_alarm(tmp_path):
    with Simulator(tmp_path, *FLAGS) as simulator:
        configure(simulator, "valid_hours = 1e-6")
        with RunningStation(simulator) as station:
            simulator.present("reference")
            isc_a = simulator.truth()[-1]["values"]["isc_a"]
            for fields, code in [
                ({"isc_a": 2 * isc_a}, "calibration_implausible"),
                ({"isc_a": isc_a, "voc_v": 0.6}, "calibration_implausible"),
                ({"isc_a": isc_a, "mismach": 1.1}, "bad_request"),
                ({"isc_a": "high"}, "bad_request"),
                ({"isc_a": -1}, "bad_request"),
                ({}, "bad_request"),
            ]:
                with pytest.raises(Refused, match=code):
                    station.line.request("calibrate", repeats=3, **fields)
            assert simulator.truth()[-1]["reference"], "a refusal leaves the cell in place"
            simulator.fault("lamp-flicker")
            assert "calibration_unstable" in run_tester("calibrate", station.file, simulator.certificate_file).error
            assert station.line.status()["calibration"] is None

            simulator.present("reference")
            request = {"isc_a": isc_a, "repeats": 3, "request_id": "once"}
            first, again = (station.line.request("calibrate", **request) for _ in range(2))
            assert again["duplicate"]
            assert again["calibration"] == first["calibration"]
            wait_until(lambda: "calibration_expired" in station.alarms())
            assert station.measure("still runs")["verdict"] == "pass"


def test_a_qualified_station_is_counted_and_charted(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with Simulator(tmp_path, *FLAGS) as simulator:
        configure(simulator, tables=f"[drift]\nbaseline_cells = 20\n[metrics]\nport = {port}")
        with RunningStation(simulator) as station:
            for number in range(30):
                station.measure(f"cell-{number}")
            simulator.present(0, 1, 2, 3, repeat=True)
            pmp = run_tester("gauge", station.file, "--parts", 4, "--sessions", 2, "--repeats", 2, "--json")
            pmp = pmp.json["studies"]["pmp_w"]
            true_w = [cell["values"]["pmp_w"] for cell in simulator.truth()[:30]]
            assert pmp["part_variation"] == pytest.approx(np.std(true_w[:4], ddof=1), rel=0.1)
            assert pmp["line_spread"] == pytest.approx(np.std(true_w, ddof=1), rel=0.1)
            assert 0 < pmp["grr_of_line_pct"] < 10

            simulator.present()
            simulator.fault("no-contact")
            station.measure("lifted")
            assert station.alarms() == set()
            simulator.set(probe_ohm=8)
            cells = iter(range(80))
            wait_until(lambda: station.measure(f"worn-{next(cells)}") and "probe_wear" in station.alarms())

            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"http://127.0.0.1:{port}/metrics") as page:
                families = text_string_to_metric_families(page.read().decode())
                metrics = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
            assert metrics["tester_cells_total", "pass"] > 46
            assert metrics["tester_retests_total", "no_contact"] == metrics["tester_alarm", "probe_wear"] == 1
            assert metrics["tester_yield_ratio",] == 1
            assert metrics["tester_stage_seconds_count", "analyze"] > 47
            assert "not tried: the daemon is running" in run_tester("check", station.file).out


def test_check_says_what_is_wrong_and_what_to_do(tmp_path):
    with Simulator(tmp_path, *FLAGS) as simulator:
        make_patient(simulator)
        sound = run_tester("check", simulator.station_file)
        assert sound.status == 0
        assert re.search("ok +meter +Keithley", sound.out)

        simulator.switch("camera", on=False)
        with simulator.recipe_file.open("a") as file:
            file.write('\n[[bin]]\nname = "late"\nwhen.efficiency_pct = { min = 22, max = 22.5 }\n')
        ran = run_tester("check", simulator.station_file, "--json")
        errors = {finding["subject"]: finding for finding in ran.json if finding["level"] == "error"}
        assert (ran.status, errors.keys()) == (1, {"camera", "recipe demo"})
        assert "can never match" in errors["recipe demo"]["message"]
        assert "power" in errors["camera"]["advice"]
        assert (len(simulator.truth()), simulator.state()["lamp_on"]) == (1, False)
        assert run_tester("check", simulator.recipe_file).status == 1


def test_no_cell_is_measured_before_the_handler_can_have_brought_it(tmp_path):
    with Simulator(tmp_path, *FLAGS) as simulator:
        text = simulator.station_file.read_text()
        simulator.station_file.write_text(text.replace("[line]", "[line]\nhandling_ms = 1500"))
        with RunningStation(simulator) as station:
            station.measure("first")
            began = station.measure("second")["time"]
        pulse = simulator.truth_at(began)["time"]
        assert datetime.fromisoformat(began) - datetime.fromisoformat(pulse) >= timedelta(milliseconds=1500)
