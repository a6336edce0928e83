"""What lab programs and people put in and around a table."""

import numpy as np
import pytest

from tester.files.contents import Hints
from tester.files.loose import read_cell
from tester.model.errors import InputError
from tests.files.curves import AREA_CM2, current_a, table
from tests.files.curves import CURRENT_A as AMPS
from tests.files.curves import VOLTAGE_V as VOLTS
from tests.files.test_tables import COUNT, DENSITY, assert_is_the_curve, codes

ONES = np.ones_like(VOLTS)
HALF = current_a(0.5)


@pytest.fixture
def read(tmp_path):
    def run(*texts, names=("cell.csv",), **hints):
        for name, text in zip(names, texts, strict=True):
            (tmp_path / name).write_text(text, encoding="utf-8")
        return read_cell([tmp_path / name for name in names], Hints(**hints))

    return run


def short(*cells):
    return [*cells, *[""] * (VOLTS.size - len(cells))]


SAME_CURVE = {
    "Origin's superscript": table(VOLTS, DENSITY, head=r"V,J (mA/cm\+(2))"),
    "R's dots": table(VOLTS, DENSITY, head="V,J..mA.cm2."),
    "spoiled square": table(VOLTS, DENSITY, head="V,J (mA/cmÂ²)"),
    "powers of ten": table(1e3 * VOLTS, 1e6 * AMPS, head="V [x10^-3 V],I (1e-6 A)"),
    "headed Jsc": table(VOLTS, DENSITY, head="V,Jsc (mA/cm2)"),
    "force and sense": table(VOLTS + AMPS / 20, VOLTS, AMPS, head="Vforce (V),Vsense (V),I (A)"),
    "error bars": table(VOLTS, AMPS, ONES / 1e3, ONES / 1e2, head="V (V),I (A),dV (V),Current uncertainty (A)"),
    "photodiode": table(VOLTS, ONES / 100, AMPS, head="V (V),Photodiode (A),I (A)"),
    "power per area": table(VOLTS, AMPS, VOLTS * DENSITY, head="V (V),I (A),P (mW/cm2)"),
    "a meter's suffixes": table([f"{v:+.9E}VDC" for v in VOLTS], [f"{i:+.9E}ADC" for i in AMPS], head=""),
    "unused buffer": table() + "0,0\n" * 30,
    "cut inside an exponent": table(spec=".9e") + "7.0e-01,-4.17e-0",
    "a title on the first page": table(VOLTS[:40], AMPS[:40], head="1 sun\nV,I")
    + table(VOLTS[40:], AMPS[40:], head="V,I"),
    "SI prefixes": table([f"{1e3 * v:.6f}m" for v in VOLTS], [f"{1e6 * i:.3f}u" for i in AMPS]),
    "a space after each comma": table(
        COUNT / 2, 1e3 * VOLTS, AMPS, head="Time (s), Voltage (mV), I (A)", separator=", ", spec=".9f"
    ),
    "tabs for alignment": table(VOLTS[:40], AMPS[:40], head="V (V)\tI (A)", separator="\t")
    + table(VOLTS[40:], AMPS[40:], head="", separator="\t\t"),
    "a unit for a heading": table(VOLTS, DENSITY, head="V,mA/cm2"),
    "a potentiostat": table(VOLTS + 1e-3, VOLTS, AMPS, head="Potential applied (V),WE.Potential (V),WE.Current (A)"),
    "two units": table(VOLTS, 1e3 * VOLTS, AMPS, 1e3 * AMPS, head="V (V),V (mV),I (A),I (mA)"),
    "magnitude and logarithm": table(VOLTS, abs(AMPS), AMPS, np.log(abs(AMPS)), head="V (V),|I| (A),I (A),ln(I)"),
    "a derivative": table(VOLTS, AMPS, np.gradient(AMPS, VOLTS), head="V (V),I (A),dI/dV (A/V)"),
    "a shunt's voltage": table(AMPS / 10, VOLTS, AMPS, head="Shunt voltage (V),Cell voltage (V),Current (A)"),
    "an idle second meter": table(
        VOLTS, AMPS, 0 * ONES, ONES / 8, head="SMU-1 V (V),SMU-1 I (A),SMU-2 V (V),SMU-2 I (A)"
    ),
    "corrected columns first": table(VOLTS + 0.01, AMPS, VOLTS, AMPS, head="V_STC (V),I_STC (A),V (V),I (A)"),
    "power under another name": table(VOLTS, AMPS, VOLTS * DENSITY, head="V (V),I (A),PD (mW/cm2)"),
    "bare with power and density": table(VOLTS, AMPS, VOLTS * AMPS, DENSITY, head=""),
    "bare with a slow clock": table(COUNT / 80, VOLTS, AMPS, head=""),
    "units in columns": table(1e3 * AMPS, ["mA"] * 72, VOLTS, ["Volt DC"] * 72, head="Reading,Unit,Value,Unit"),
    "no last line end": table(spec=".9e").rstrip(),
}


@pytest.mark.parametrize("name", SAME_CURVE)
def test_it_reads_like_a_clean_file(read, name):
    (sweep,) = read(SAME_CURVE[name], area_cm2=AREA_CM2).sweeps
    assert_is_the_curve(sweep)


LABELS, VALUES = short("Area (cm2)", "Temp (C)", "Irradiance (W/m2)", "Voc"), short("100", "30", "980", "0.68")
CONDITIONS = {
    "to the right": table(VOLTS, AMPS, short(), LABELS, VALUES, head="V (V),I (A),,,"),
    "from the header down": table(VOLTS, AMPS, short(*LABELS[1:]), short(*VALUES[1:]), head="V,I,Area,10000,mm2"),
    "to the left": table(LABELS, VALUES, short(), VOLTS, AMPS, head="Parameter,Value,,V (V),I (A)"),
    "in the first row": table(VOLTS, AMPS, short("100"), short("30"), short("980"), head="V,I,Area,Temp,G (W/m2)"),
    "cell and room": table(VOLTS, AMPS, 21 * ONES, 30 * ONES, head="Area,100\n0.98 sun\nV,I,Tamb (C),Tcell (C)"),
} | {
    rows: table(head=f"{rows}\nV (V),I (A)")
    for rows in (
        "Area: 10000 ± 5 mm2\nSet temperature: 25\nTemperature: 30\nPin (mW/cm2): 98",
        "Area: 10 x 10 cm2\nAnnealing temperature: 150 °C\nColor temperature: 5600 K\nT: 30 °C\nIrr: 980 W/m2",
        "Surface de la cellule (cm²),100\nTempérature cellule : 30 °C\nIntensité lumineuse : 98 mW/cm²",
        "Area [cm^2]:,100\nTemp start [C]:,30\nRef. cell temperature:,25\nIrradiance avg =,980",
        "Cell Area in sqr cm:,100\nTemperature 1 ('C):,30\nLamp intensity (W/m2),980",
        "Size: 100 mm x 100 mm\nMeasured temperature,30\nCorrected to temperature,25\nCell 7 under 0.98 sun",
        "Área efectiva (cm2),100\nTemp B = 0.000\nTemperatura del dispositivo (C),30\nIrradiance,98",
        "AreaMM2,10000\nTemperature - 30 C\nLight power (mW/cm2),98\nPmax (mW/cm2),22",
    )
}


@pytest.mark.parametrize("name", CONDITIONS)
def test_conditions_are_found_and_not_mixed_up(read, name):
    capture = read(CONDITIONS[name])
    (sweep,) = capture.sweeps
    assert (capture.area_cm2, sweep.temperature_c, sweep.irradiance_w_m2) == pytest.approx((100, 30, 980))
    assert_is_the_curve(sweep)


@pytest.mark.parametrize("decimal", ".,")
def test_conditions_need_not_share_the_tables_decimal_mark(read, decimal):
    head = "Area (cm2);100.000\nTemperature;26,500\nIrradiance;1.000 W/m2\nV (V);I (A)"
    capture = read(table(head=head, separator=";", decimal=decimal))
    assert (capture.area_cm2, capture.sweeps[0].temperature_c, *levels(capture)) == (100, 26.5, 1000)


@pytest.mark.parametrize(
    "text",
    [
        table(head="Area (cm2),0\nTemperature,-999\nV (V),I (A)"),
        table(head="Saved 10:11:12 Sun Oct 3\nEfficiency: 22 % (22 mW/cm2)\nV (V),I (A)"),
        table(VOLTS, AMPS, 0 * ONES, head="V (V),I (A),Temp (C)"),
        table(VOLTS, AMPS, np.cumsum(AMPS), head="V (V),I (A),Q (C)"),
        table(VOLTS, AMPS, 2 + COUNT % 2, head="V (V),I (A),Settling time (ms)"),
        table(head="File: D:\\large area 2\\a.txt\nNote: annealed at T = 150 C\nTemperature (on),1\nV (V),I (A)"),
    ],
    ids=["unfilled", "date", "no sensor", "charge", "settling", "remarks"],
)
def test_what_is_no_condition_is_not_taken_for_one(read, text):
    capture = read(text)
    (sweep,) = capture.sweeps
    assert (capture.area_cm2, sweep.temperature_c, sweep.irradiance_w_m2, sweep.time_s) == (None,) * 4


def test_a_curve_at_standard_conditions_is_not_corrected_twice(read):
    (sweep,) = read(table(head="Temperature,32\nIrradiance,950\nV STC (V),I STC (A)")).sweeps
    assert (sweep.temperature_c, sweep.irradiance_w_m2) == (25, 1000)


@pytest.mark.parametrize(
    "head",
    [
        "Time (s),Voltage (V),Current (mA)\nabout 0,-0.03,4",
        "Y_Unit_Label,V,mA\nX0,0,0\nX_Value,Voltage,Current",
        "Pixel,A\nTime (s),Voltage (V),Current (mA)",
        "Time (s)\tVoltage (V)\tCurrent (mA)",
        '"Time\n(s)","Voltage\n(V)","Current\n(mA)"',
    ],
    ids=["spoiled first row", "LabVIEW", "a letter above", "another separator", "wrapped"],
)
def test_a_headers_units_are_not_lost(read, head):
    (sweep,) = read(table(COUNT / 2, VOLTS, AMPS, head=head)).sweeps
    np.testing.assert_allclose(sweep.current_a, AMPS / 1e3, rtol=1e-7)


@pytest.mark.parametrize(("suns", "low_v"), [(1, 0.0), (0, -0.7)])
def test_a_current_saved_without_its_sign_gets_it_back(read, suns, low_v):
    voltage_v = np.linspace(low_v, 0.71, 143)
    (sweep,) = read(table(voltage_v, abs(current_a(suns, voltage_v)))).sweeps
    assert sweep.kind == ("light" if suns else "dark")
    np.testing.assert_allclose(sweep.current_a, current_a(suns, voltage_v), rtol=1e-7)


def test_a_unit_assumed_for_a_density_does_not_serve_a_current(read):
    light, dark = read(
        table(VOLTS, DENSITY, head="V,J"), table(VOLTS, current_a(0), head="V,I"), names="ab", area_cm2=AREA_CM2
    ).sweeps
    assert_is_the_curve(light)
    assert_is_the_curve(dark, suns=0)


SUNS = np.geomspace(1.5, 0.01, 30)
VOC_V = 0.68 + 0.028 * np.log(SUNS)


@pytest.mark.parametrize(
    "text",
    [
        table(40 * SUNS, VOC_V, head="Jsc (mA/cm2),Voc (V)"),
        table(SUNS, VOC_V, 4 * (1 - SUNS), head="Intensity (suns),Voltage (V),Effective current (A)"),
    ],
    ids=["Jsc-Voc", "with a pseudo current"],
)
def test_other_forms_of_suns_voc(read, text):
    _, sweep = read(table(), text, names="ab", area_cm2=AREA_CM2).sweeps
    assert sweep.kind == "suns_voc"
    np.testing.assert_allclose(sweep.monitor_w_m2, 1000 * SUNS, rtol=1e-5)


def test_a_short_curve_beside_a_long_one_is_no_margin_note(read):
    beside = (short(*cells) for cells in (["half"] * 18, VOLTS[::4], HALF[::4]))
    capture = read(table(VOLTS, AMPS, *beside, head="V (V),I (A),Run,V (V),I (A)"))
    assert [sweep.voltage_v.size for sweep in capture.sweeps] == [72, 18]


@pytest.mark.parametrize("suns", [0.5, 0])
def test_a_sweep_that_comes_back_in_other_light_is_two(read, suns):
    there, back = read(table() + table(VOLTS[::-1], current_a(suns)[::-1], head="")).sweeps
    assert_is_the_curve(there)
    assert_is_the_curve(back, suns)


def levels(capture):
    return [sweep.irradiance_w_m2 for sweep in capture.sweeps]


def test_titles_give_the_levels(read):
    assert levels(read(table(VOLTS, HALF, VOLTS, AMPS, head="500 W/m2,,1000 W/m2,\nV,I,V,I"))) == [500, 1000]
    assert levels(read(table(VOLTS, HALF, head="0.5 sun\nV,I") + table(head="1 sun\nV,I"))) == [500, 1000]


def test_names_give_the_levels_only_if_the_currents_agree(read):
    named = read(table(VOLTS, HALF), table(), names=("a_500Wm2.csv", "a_1sun.csv"))
    assert (levels(named), codes(named)) == ([500, 1000], {"irradiance_inferred"})
    misnamed = read(table(VOLTS, HALF), table(), names=("a_05sun.csv", "a_1sun.csv"))
    assert (levels(misnamed), codes(misnamed)) == ([None, None], {"main_assumed"})
    assert not read(table(), table(VOLTS, HALF), names=("a.csv", "b.csv")).warnings


def test_the_density_of_another_curve_gives_no_area(read):
    capture = read(table(VOLTS, AMPS, 10 * current_a(0), head="V (V),I light (A),J dark (mA/cm2)"))
    assert (capture.area_cm2, codes(capture)) == (None, {"column_ignored"})


def test_a_plain_folder_is_pointed_to_each(tmp_path):
    with pytest.raises(InputError, match="--each"):
        read_cell([tmp_path], Hints())


def test_a_negative_irradiance_is_no_reading(read):
    capture = read(f"Irradiance (W/m2),-999\n{table()}", area_cm2=AREA_CM2)
    assert [sweep.irradiance_w_m2 for sweep in capture.sweeps] == [None]
