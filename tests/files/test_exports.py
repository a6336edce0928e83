"""Each export is written here in its tester's layout, around a closed-form cell."""

import numpy as np
import openpyxl
import pytest

from tester.files.contents import Hints
from tester.files.loose import read_cell
from tester.model.errors import InputError
from tests.files.curves import CURRENT_A, ISC_A, VOLTAGE_V, current_a, table


def save(folder, name, text):
    (folder / name).write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
    return folder / name


def flasher_points(suns, padding=0):
    columns = [np.pad(column, (0, padding)) for column in (VOLTAGE_V, current_a(suns), 0 * VOLTAGE_V + 996 * suns)]
    return table(np.arange(columns[0].size), columns[0] * 0.9, *columns, head="", separator="\t")


def flasher_section(kind, results, points):
    return (
        "Date\tSerial number\t\n01.02.2026\tW-17\t\n\n"
        f"[mm²] Cell area\t[°C] T Cell\tMeasurement type\t[W/m²] corrected to\t\n10000\t21.5\t{kind}\t1000\t\n\n"
        f"{results}\n\nNr\t[V]Uraw\t[V]Ucor\t[A]Icor\t[W/m2]Ecor\t\n{points}\n"
    )


@pytest.mark.parametrize("decimal", ".,")
def test_halm_gives_every_sweep_without_its_padding(tmp_path, decimal):
    light = flasher_points(1) + "\n[W/m²] corrected to\t\n-\t\n\n" + flasher_points(0.5)
    text = flasher_section("LF2", "[A]Isc\t[Ohm]Rser\n9.9\t0.005", light)
    text += flasher_section("DFL", "[Ohm]Rshunt\t\n500\t", flasher_points(0, padding=9))
    capture = read_cell([save(tmp_path, "any.txt", text.replace(".", decimal))], Hints())
    assert (capture.cell_id, capture.area_cm2) == ("W-17", 100)
    assert capture.reported == {"isc_a": 9.9, "rs_mlm_ohm_cm2": 0.5, "rsh_ohm_cm2": 50_000}
    assert [(s.kind, s.irradiance_w_m2, s.temperature_c) for s in capture.sweeps] == [
        ("light", 1000, 25),
        ("light", 500, 25),
        ("dark", None, 25),
    ]
    for sweep, suns in zip(capture.sweeps, (1, 0.5, 0), strict=True):
        np.testing.assert_allclose([sweep.voltage_v, sweep.current_a], [VOLTAGE_V, current_a(suns)], atol=1e-7)


def loana(mode, voltage_v, generated_a, extra=""):
    head = (
        f"[Sample]\nCell name:\tK4\nCell area:\t99\t[cm²]\n\n[Settings]\nMode: \t{mode}\n{extra}\n"
        "[Conditions]\nTemperature start:\t26\t[°C]\nTemperature end:\t28\t[°C]\n\n[Results]\nVoc:\t681\t[mV]\n\n"
        "[Measurement]\nLabel1:\tVoltage\t[V]\nLabel2:\tCurrent\t[mA]\n\n**Data**"
    )
    return table(voltage_v, -1e3 * generated_a, head=head, separator="\t", foot="\t\t25.1")


def test_loana_files_make_one_cell(tmp_path):
    suns = np.geomspace(0.01, 1.1, 20)
    light = save(tmp_path, "a.txt", loana("light", VOLTAGE_V, CURRENT_A, "Exposed area:\t100\nIntensity:\t1\n"))
    dark = save(tmp_path, "b.txt", loana("dark", VOLTAGE_V, current_a(0)))
    isc_voc = save(tmp_path, "c.txt", loana("Isc-Voc", 0.68 + 0.028 * np.log(suns), ISC_A * suns))
    capture = read_cell([dark, isc_voc, light], Hints())
    assert (capture.cell_id, capture.area_cm2, capture.reported) == ("K4", 100, {"voc_v": 0.681})
    assert [(sweep.kind, sweep.temperature_c) for sweep in capture.sweeps] == [
        ("dark", 27),
        ("suns_voc", 27),
        ("light", 27),
    ]
    np.testing.assert_allclose(capture.sweeps[1].monitor_w_m2, 1000 * suns, rtol=1e-5)
    np.testing.assert_allclose(capture.sweeps[2].current_a, CURRENT_A, rtol=1e-7)
    with pytest.raises(InputError, match="needs the cell's light curve"):
        read_cell([isc_voc], Hints())


def test_labview_takes_units_and_conditions_from_beside_the_data(tmp_path):
    beside = [("0.7", "Voc (V)"), ("100", "Cell Area (cm²)"), ("23", "Approx. cell temperature (set: 22) (°C)")]
    values, labels = zip(*beside, *[("", "")] * (VOLTAGE_V.size - 3), strict=True)
    head = "s1__V\ts1__J\ts1__I\ts1__Param\ts1__ParamDescr"
    text = table(VOLTAGE_V, -10 * CURRENT_A, -1e3 * CURRENT_A, values, labels, head=head, separator="\t")
    capture = read_cell([save(tmp_path, "any.txt", text)], Hints())
    assert (capture.cell_id, capture.area_cm2, capture.reported) == ("s1", 100, {"voc_v": 0.7})
    assert capture.sweeps[0].temperature_c == 23
    np.testing.assert_allclose(capture.sweeps[0].current_a, CURRENT_A, rtol=1e-7)


def test_a_masked_cells_dark_file_may_state_the_whole_area(tmp_path):
    light = save(tmp_path, "a.lgt", loana("light", VOLTAGE_V, 0.8 * CURRENT_A, "Exposed area:\t80\n"))
    dark = save(tmp_path, "a.drk", loana("dark", VOLTAGE_V, current_a(0)))
    assert read_cell([dark, light], Hints()).area_cm2 == 80


def test_an_export_says_that_it_dropped_a_row(tmp_path):
    text = loana("light", VOLTAGE_V, CURRENT_A).replace("\n0.1\t", "\nNaN\t")
    assert [note.code for note in read_cell([save(tmp_path, "a.lgt", text)], Hints()).warnings] == ["rows_dropped"]


def test_a_flashers_section_of_no_stated_type_is_refused(tmp_path):
    text = flasher_section("", "", flasher_points(0))
    with pytest.raises(InputError, match="measurement type"):
        read_cell([save(tmp_path, "a.txt", text)], Hints())


def test_an_export_that_was_saved_as_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for line in flasher_section("LF", "[A]Isc\t\n4\t", flasher_points(1)).splitlines():
        book.active.append(line.split("\t"))
    book.save(tmp_path / "a.xlsx")
    capture = read_cell([tmp_path / "a.xlsx"], Hints())
    assert (capture.area_cm2, capture.reported) == (100, {"isc_a": 4})
    np.testing.assert_allclose(capture.sweeps[0].voltage_v, VOLTAGE_V, atol=1e-7)


def test_a_loana_file_that_a_spreadsheet_saved_with_semicolons(tmp_path):
    text = loana("light", VOLTAGE_V, CURRENT_A).replace("\t", ";").replace(".", ",")
    (sweep,) = read_cell([save(tmp_path, "a.csv", text)], Hints()).sweeps
    np.testing.assert_allclose(sweep.current_a, CURRENT_A, rtol=1e-7)
