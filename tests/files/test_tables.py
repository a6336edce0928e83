import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tester.files.contents import Hints
from tester.files.loose import read_cell
from tester.model.errors import InputError
from tests.files.curves import AREA_CM2, current_a, table
from tests.files.curves import CURRENT_A as AMPS
from tests.files.curves import VOLTAGE_V as VOLTS

COUNT = np.arange(VOLTS.size)
CLOCK_S = COUNT * 1e-4
DENSITY = 1e3 * AMPS / AREA_CM2


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8", **hints):
        path = tmp_path / "cell.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return read_cell([path], Hints(**hints))

    return run


def assert_is_the_curve(sweep, suns=1.0, rtol=1e-7):
    order = np.argsort(sweep.voltage_v)
    assert sweep.kind == ("light" if suns else "dark")
    np.testing.assert_allclose(sweep.voltage_v[order], VOLTS, rtol=rtol, atol=1e-9)
    np.testing.assert_allclose(sweep.current_a[order], current_a(suns), rtol=rtol, atol=1e-9)


def codes(capture):
    return {note.code for note in capture.warnings}


SAME_CURVE = {
    "semicolons and commas": table(head="Spannung [V];Strom [A]", separator=";", decimal=","),
    "quoted commas": table([f'"{v:.9g}"'.replace(".", ",") for v in VOLTS], [f'"{i:.9g}"' for i in AMPS]),
    "bars": table(head="U / V | I / A", separator=" | "),
    "colons": table(head="V:I", separator=":"),
    "spaces": table(head="# Voltage (V) Current (A)", separator="   "),
    "spaces and commas": table(head="U in V   I in A", separator=" ", decimal=","),
    "spaced density": table(VOLTS, DENSITY, head="Voltage (V) Current density (mA cm-2)", separator=" "),
    "French": table(head="Tension (V);Intensité (A)", separator=";"),
    "Spanish": table(VOLTS, DENSITY, head="TENSIÓN [V],Densidad de corriente [mA/cm²]"),
    "Chinese": table(VOLTS, 1e3 * AMPS, head="电压（V）,电流（mA）"),
    "Chinese units": table(1e3 * VOLTS, 1e3 * AMPS, head="电压(毫伏),电流(毫安)"),
    "microamperes": table(1e6 * AMPS, 1e3 * VOLTS, head="I [µA],U [mV]"),
    "snake case": table(1e3 * VOLTS, DENSITY, head="voltage_mV,j_mA_cm2"),
    "A per m2": table(VOLTS, 10 * DENSITY, head="V (V),J (A/m^2)"),
    "unit row": table(1e3 * VOLTS, 1e3 * AMPS, head="Voltage,Current\nmV,mA\nfirst run,first run"),
    "only units": table(1e3 * VOLTS, 1e3 * AMPS, head="mV,mA"),
    "symbols over units": table(VOLTS, 1e3 * AMPS, head="V,I\n[V],[mA]"),
    "units in cells": table([f"{v:.9g} V" for v in VOLTS], [f"{1e3 * i:.9g} mA" for i in AMPS], head="a,b"),
    "extra columns": table(COUNT, AMPS * VOLTS, AMPS, ["ok"] * COUNT.size, VOLTS, head="No,P (W),I (A),Note,V (V)"),
    "set point": table(VOLTS + 0.01, VOLTS, AMPS, head="Set voltage (V),Measured voltage (V),Current (A)"),
    "monitor current": table(VOLTS, 0 * AMPS + 0.1, AMPS, head="V (V),Monitor current (A),Cell current (A)"),
    "both currents": table(VOLTS, DENSITY, AMPS, head="V (V),J (mA/cm2),I (A)"),
    "title and summary": table(head="Cell 7\nVoc,Isc,FF\n0.68,4.0,83\n\nVoltage (V),Current (A)", foot="Isc,4\nEnd"),
    "total row": table(COUNT, VOLTS, AMPS, head="n,V (V),I (A)", foot="Mean,0.33,3.6"),
    "remarks": table().replace("\n0.1,", "\n# lamp checked\n\n0.1,"),
    "pages": table(VOLTS[:40], AMPS[:40]) + table(VOLTS[40:70], AMPS[40:70]) + table(VOLTS[70:], AMPS[70:]),
    "old Mac line ends": table().replace("\n", "\r"),
    "load sign": table(VOLTS, -AMPS),
    "swapped leads": table(-VOLTS, -AMPS),
    "swapped voltage": table(-VOLTS, AMPS),
    "backwards": table(VOLTS[::-1], AMPS[::-1]),
    "bare": table(head="", separator=" "),
    "bare, current first": table(AMPS, VOLTS, head=""),
    "bare with a clock": table(COUNT, CLOCK_S, VOLTS, AMPS, head=""),
    "bare millivolts": table(1e3 * VOLTS, AMPS, head="x,y"),
    "J with no unit": table(VOLTS, DENSITY, head="V,J"),
    "grouped digits": table(VOLTS, 1e3 * AMPS, head="V (V);I (mA)", separator=";", spec=",.9f"),
    "along the rows": "V (V)," + ",".join(map(str, VOLTS)) + "\nI (A)," + ",".join(map(str, AMPS)),
    "row numbers of R": table(COUNT + 1, VOLTS, AMPS, head='"voltage_v" "current_a"', separator=" "),
}


@pytest.mark.parametrize("name", SAME_CURVE)
def test_an_ordinary_file_reads_like_a_clean_one(read, name):
    (sweep,) = read(SAME_CURVE[name], area_cm2=AREA_CM2).sweeps
    assert_is_the_curve(sweep)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_western_encodings(read, encoding):
    capture = read(table(VOLTS, 1e6 * AMPS, head="Fläche;10000 mm²\nU [V];I [µA]", separator=";"), encoding)
    assert capture.area_cm2 == pytest.approx(100)
    assert_is_the_curve(capture.sweeps[0])
    assert ("encoding_assumed" in codes(capture)) == encoding.startswith("cp")


@pytest.mark.parametrize(
    ("encoding", "head"), [("gbk", "面积：100 cm2\n电流(A),电压(V)"), ("big5", "面積,100\n電流(A),電壓(V)")]
)
def test_chinese_code_pages(read, encoding, head):
    capture = read(table(AMPS, VOLTS, head=head), encoding)
    assert capture.area_cm2 == 100
    assert "columns_assumed" not in codes(capture)


@pytest.mark.parametrize(
    "rows",
    [
        "Area (cm²);100\nTemperature (°C);30\nIrradiance (W/m²);980",
        "# area_cm2 = 100\n# temperature_c = 30\n# irradiance_w_m2 = 980",
        "Zellfläche: 10.000,0 mm²\nZelltemperatur: 303,15 K\nBestrahlungsstärke: 98 mW/cm²",
        "Cell 3, A = 100 cm2, T = 30 °C, G = 0.98 suns",
        "Surface;0,01;m²\nTempérature;30;°C\nÉclairement;980;W/m²",
        "Area [mm2];T [degC];E [W/m2]\n10000;30;980",
        "Area;cm2;100\nTemp;F;86\nIntensity;suns;0.98",
        "Ambient temperature;21\nTemperature coefficient;-0.3\nReference cell area;4\nÁrea;100\nTemp.;30\nSuns;0.98",
    ],
)
def test_conditions_above_the_table(read, rows):
    capture = read(table(head=f"{rows}\nV (V);I (A)", separator=";"))
    (sweep,) = capture.sweeps
    assert (capture.area_cm2, sweep.temperature_c, sweep.irradiance_w_m2) == pytest.approx((100, 30, 980))
    assert_is_the_curve(sweep)


def test_flags_override_the_file(read):
    text = table(head="Area (sq ft),3\nTemperature,30\nIrradiance,100\nvoltage_v,current_a")
    capture = read(text, area_cm2=110, temperature_c=20, irradiances_w_m2=(900,))
    assert (capture.area_cm2, capture.sweeps[0].temperature_c, capture.sweeps[0].irradiance_w_m2) == (110, 20, 900)


SEVERAL = {
    "side by side": table(VOLTS, AMPS, VOLTS, current_a(0.5), VOLTS, current_a(0), head="V1,I1,V2,I2,V3,I3"),
    "one voltage": table(VOLTS, -AMPS, -current_a(0.5), -current_a(0), head="V,I light (A),I half (A),I dark (A)"),
    "one after another": "\n".join(table(VOLTS, current_a(suns)) for suns in (1, 0.5, 0)),
    "no break between": table(np.tile(VOLTS, 3), np.concatenate([current_a(suns) for suns in (1, 0.5, 0)])),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_a_file_with_several_sweeps_gives_them_all(read, name):
    capture = read(SEVERAL[name], area_cm2=AREA_CM2, irradiances_w_m2=(1000, 500))
    for sweep, suns in zip(capture.sweeps, (1, 0.5, 0), strict=True):
        assert_is_the_curve(sweep, suns)
    assert [sweep.irradiance_w_m2 for sweep in capture.sweeps] == [1000, 500, None]


def test_a_sweep_up_and_down_stays_whole_with_its_clock_and_monitor(read):
    voltage_v = np.concatenate([VOLTS, VOLTS[::-1]])
    clock_ms, monitor = np.arange(voltage_v.size) / 10, np.linspace(907, 899, voltage_v.size)
    head = "t (ms),voltage_v,current_a,irradiance_w_m2"
    (sweep,) = read(table(clock_ms, voltage_v, current_a(0.9, voltage_v), monitor, head=head)).sweeps
    assert sweep.irradiance_w_m2 == 900
    np.testing.assert_allclose(sweep.time_s, clock_ms / 1e3)
    np.testing.assert_allclose(sweep.monitor_w_m2, monitor)


@pytest.mark.parametrize(("voltage_sign", "current_sign"), [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_a_dark_curve_in_any_signs(read, voltage_sign, current_sign):
    assert_is_the_curve(read(table(voltage_sign * VOLTS, current_sign * current_a(0))).sweeps[0], suns=0)


def test_a_reverse_sweep_is_dark_and_stays_reverse(read):
    voltage_v = np.linspace(0, -12, 40)
    (sweep,) = read(table(voltage_v, voltage_v / 50 - np.exp(-voltage_v - 12))).sweeps
    assert (sweep.kind, sweep.voltage_v[-1]) == ("dark", -12)
    assert sweep.current_a[-1] == pytest.approx(1.24)


def test_suns_voc(read):
    suns = np.geomspace(0.01, 1.2, 30)
    (sweep,) = read(table(suns, 680 + 28 * np.log(suns), head="Suns,Voc (mV)")).sweeps
    assert sweep.kind == "suns_voc"
    np.testing.assert_allclose(sweep.voltage_v, 0.68 + 0.028 * np.log(sweep.monitor_w_m2 / 1000))


def test_rows_without_a_reading_are_dropped_with_a_warning(read):
    capture = read(table(VOLTS, ["#N/A" if index in (0, 30) else value for index, value in enumerate(AMPS)]))
    assert capture.sweeps[0].voltage_v.size == VOLTS.size - 2
    assert "rows_dropped" in codes(capture)


def test_what_was_assumed_is_listed(read):
    capture = read(table(VOLTS, -1e3 * AMPS, head=""), area_cm2=AREA_CM2)
    assert_is_the_curve(capture.sweeps[0])
    assert codes(capture) == {"columns_assumed", "unit_assumed", "sign_assumed"}
    assert not read(table()).warnings


WHOLE_MILLIAMPERES = table(np.round(1e3 * VOLTS), np.round(1e3 * AMPS), head="mV;mA", separator=";", spec=",.0f")


@pytest.mark.parametrize(
    ("text", "hints", "cause"),
    [
        ("\n \n", {}, "empty"),
        ("voltage_v,current_a\n", {}, "no data"),
        (bytes(range(256)) * 4, {}, "not a text file"),
        (b"\xd0\xcf\x11\xe0 old", {}, "save it as .xlsx"),
        (b"PK\x03\x04 cut", {}, "not a readable"),
        (table(CLOCK_S, VOLTS, head="time_s,voltage_v"), {}, "no current column"),
        (table(COUNT, VOLTS, head="n,voltage_v"), {}, "no current column"),
        (table(VOLTS, 1e3 * AMPS), {"area_cm2": 100}, "impossible efficiency"),
        (table(head="Area (mm2),100\nvoltage_v,current_a"), {}, "impossible efficiency of 2,"),
        (table(head="Area,10000\nvoltage_v,current_a"), {}, "leaves a unit out"),
        (table(VOLTS, 1e3 * AMPS, head="V,I"), {}, "is the unit mA"),
        (table(1e3 * VOLTS, AMPS), {}, "is the unit mV"),
        (table(VOLTS, DENSITY, head="V (V),J (mA/cm2)"), {}, "--area-cm2"),
        (table(head="V (V),I (kA)"), {}, "'ka'.* not known"),
        (table(head="Area (sq ft),3\nV,I"), {}, "--area-cm2"),
        (table(head="Intensity,50\nV,I"), {}, "--irradiance-w-m2"),
        (table(head="Intensity (%),95\nV,I"), {}, "--irradiance-w-m2"),
        (table(VOLTS, current_a(0.1), head="Area,100\nIntensity,100\nV,I"), {}, "irradiance has no unit"),
        (table(head="Area,100\nArea,120\nV,I"), {}, "two values of area"),
        (table(decimal=","), {}, "separator and decimal"),
        (table(COUNT / 80, VOLTS + 0.02, AMPS, head=""), {}, "--columns"),
        (WHOLE_MILLIAMPERES, {}, "--decimal"),
        (table(), {"irradiances_w_m2": (1000, 500)}, "2 levels for 1"),
        ("1," * 3000 + "\n", {}, "too many columns"),
        ("1,2\n" * 1_000_001, {}, "too many rows"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_doubtful_file_is_refused_with_its_cause(read, text, hints, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **hints)


def test_the_flag_that_a_refusal_names_settles_it(read):
    assert_is_the_curve(read(table(COUNT / 80, VOLTS, 1e3 * AMPS, head=""), columns=("-", "V[V]", "I[mA]")).sweeps[0])
    assert read(WHOLE_MILLIAMPERES, decimal="point").sweeps[0].current_a[0] == 4.0


def test_a_workbook_gives_its_sheets_and_runs_no_formula(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Area (cm²)", 100])
    for title, suns in (("light", 1), ("dark", 0)):
        sheet = book.create_sheet(title)
        for row in [["I-V"], [], [None, "Voltage (V)", "Current (A)", "Power (W)"]]:
            sheet.append(row)
        for row in zip(VOLTS, current_a(suns), strict=True):
            sheet.append([None, *row, "=1/0"])
    book.save(tmp_path / "cell.xlsx")
    capture = read_cell([tmp_path / "cell.xlsx"], Hints())
    assert capture.area_cm2 == 100
    assert_is_the_curve(capture.sweeps[0])
    assert_is_the_curve(capture.sweeps[1], suns=0)


@given(
    st.lists(st.tuples(st.integers(0, 1500), st.integers(0, 60), st.text('0123456789.,;-e\n\t "#VIA()', max_size=9)))
)
def test_a_mangled_table_is_read_or_refused_but_never_crashes(tmp_path_factory, edits):
    text = table(head="Area,100\nV (V),I (A)")
    for start, length, insert in edits:
        text = text[:start] + insert + text[start + length :]
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_text(text)
    try:
        capture = read_cell([path], Hints())
    except InputError as refusal:
        assert str(path) in str(refusal)
    else:
        assert all(sweep.voltage_v.size >= 5 for sweep in capture.sweeps)
