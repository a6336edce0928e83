"""One cell's steady curves as the methods ask for them, and the same cell as it might have read another time."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tester.analysis.iv.light_stage import Conditions
from tester.analysis.iv.methods.curves import thinned
from tester.analysis.iv.methods.dark import dark_noise_a, dark_noise_v
from tester.analysis.iv.methods.one_diode import MIN_LEVEL_RATIO, Diode, diode_from_voc
from tester.analysis.iv.mlm import comparable_levels
from tester.analysis.iv.parameters import curve_parameters
from tester.analysis.iv.records import Curve, CurveParameters, DarkCurve, LightCurve, LightCurves, ReverseCurve, SunsVoc
from tester.analysis.iv.temperature import voltage_drift_v_k
from tester.analysis.stage import Work
from tester.model.errors import InputError, require
from tester.model.physics import STC_IRRADIANCE_W_M2

REPEATS = 64  # gives each uncertainty to about a tenth of itself
NEAR_SUNS = (0.45, 1.5)  # as for the light curves
MOST_POINTS = 2000
MIN_DARK_A_CM2 = 0.01
MIN_FF_PCT = 30.0  # a straight line has 25
NEEDS_LIGHT = "needs a sound light curve from short circuit to open circuit"


@dataclass(frozen=True, eq=False)
class Readings:
    """A property that lacks its data raises an InputError that says what is needed."""

    light: LightCurves | None
    forward: Curve | None
    backward: Curve | None
    suns_voc: SunsVoc | None
    area_cm2: float | None

    @classmethod
    def of(cls, work: Work) -> "Readings":
        if (readings := work.kept(cls)) is None:
            curves = _light(work), work.kept(DarkCurve), work.kept(ReverseCurve), work.kept(SunsVoc)
            work.keep(readings := cls(*curves, work.capture.area_cm2))
        return readings

    @property
    def key(self) -> CurveParameters:
        """The main curve's key points, which may stand where its shape does not."""
        if self.light is None:
            raise InputError(NEEDS_LIGHT)
        return self.light.main.parameters

    @property
    def main(self) -> LightCurve:
        if self.light is None or self.light.unsteady:
            raise InputError(self.light.unsteady if self.light else NEEDS_LIGHT)
        require(self.key.ff_pct > MIN_FF_PCT, "the light curve is nearly straight, so Rs cannot be told from a shunt")
        return self.light.main

    @property
    def others(self) -> list[LightCurve]:
        """The levels that can be compared with the main one, in order of Isc."""
        isc_a = self.main.parameters.isc_a
        assert self.light is not None
        near = comparable_levels(self.light.levels, self.main)
        others = [curve for curve in near if abs(np.log(curve.parameters.isc_a / isc_a)) >= np.log(MIN_LEVEL_RATIO)]
        require(others, "needs a second sound light curve, at 0.45 to 1.5 times the main one's level")
        return others

    @property
    def dark(self) -> Curve:
        if self.forward is None:
            raise InputError("needs a steady dark forward sweep")
        voltage_v, forward_a = self.forward.voltage_v, -self.forward.current_a
        require(
            forward_a[-1] >= MIN_DARK_A_CM2 * (self.area_cm2 or 0.0),
            f"needs a dark sweep that reaches {1000 * MIN_DARK_A_CM2:g} mA/cm²",
        )
        if_ohmic_a = 2 * abs(np.interp(voltage_v[-1] / 2, voltage_v, forward_a))
        require(voltage_v[-1] > 0 and forward_a[-1] > 2 * if_ohmic_a, "the dark curve is not that of a diode")
        return self.forward

    @property
    def reverse_in_light(self) -> Curve:
        """The main curve if it starts in reverse bias, else a dark one lifted by Isc."""
        if (self.main.voltage_v < -0.1).sum() >= 2:
            return self.main
        for dark in (self.backward, self.forward):
            if dark is not None and ((dark.voltage_v >= -1) & (dark.voltage_v < 0)).sum() >= 3:
                return Curve(dark.voltage_v, dark.current_a + self.main.parameters.isc_a)
        raise InputError("needs a light or dark sweep with points between -1 V and -0.1 V")

    @cached_property
    def diode(self) -> Diode:
        """m and I0 around the main level, from the light curves or else from Suns-Voc."""
        main = self.main
        try:
            keys = [curve.parameters for curve in (main, *self.others)]
        except InputError as lack:
            if self.suns_voc is None:
                raise InputError(
                    "needs m, from Suns-Voc or a second light level at 0.45 to 1.5 times the main one"
                ) from lack
            suns = self.suns_voc.irradiance_w_m2 / (main.irradiance_w_m2 or STC_IRRADIANCE_W_M2)
            near = (suns >= NEAR_SUNS[0]) & (suns <= NEAR_SUNS[1])
            require(near.sum() >= 2, f"needs m from Suns-Voc points between {NEAR_SUNS[0]} and {NEAR_SUNS[1]} sun")
            return diode_from_voc(main.parameters.isc_a * suns[near], self.suns_voc.voltage_v[near])
        return diode_from_voc([key.isc_a for key in keys], [key.voc_v for key in keys])

    @cached_property
    def repeats(self) -> list["Readings"]:
        """Copies with fresh noise of the size that the curves show."""
        # One capture gives one result, but one seed for all would err the same way on every cell.
        random = np.random.default_rng(round(1e6 * self.light.main.parameters.vmp_v) if self.light else 0)
        try:
            noise_v = dark_noise_v(self.dark)
        except InputError:
            noise_v = 0.0
        forward_a, backward_a = (dark_noise_a(dark) if dark else 0.0 for dark in (self.forward, self.backward))
        return [
            replace(
                self,
                light=self.light and _levels_again(self.light, random),
                forward=self.forward and _with_noise(self.forward, noise_v, forward_a, random),
                backward=self.backward and _with_noise(self.backward, 0.0, backward_a, random),
                suns_voc=self._suns_voc_again(random),
            )
            for _ in range(REPEATS)
        ]

    def _suns_voc_again(self, random: np.random.Generator) -> SunsVoc | None:
        if self.suns_voc is None or self.light is None:
            return None
        return replace(self.suns_voc, voltage_v=random.normal(self.suns_voc.voltage_v, _known(self.key.noise_v)))


def _light(work: Work) -> LightCurves | None:
    """If opposite sweeps disagree, capacitance has bent each of them, and these methods read the bend as Rs."""
    light, conditions = work.kept(LightCurves), work.kept(Conditions)
    if light and not light.unsteady and conditions and conditions.opposed and "rs_mlm_ohm" in work.findings.missing:
        return replace(
            light, unsteady="needs a steady light curve: the up and down sweeps disagree, so capacitance bends them"
        )
    return light


def _with_noise(curve: Curve, noise_v: float, noise_a: float, random: np.random.Generator) -> Curve:
    thin = thinned(curve, MOST_POINTS)
    averaging = np.sqrt(thin.voltage_v.size / curve.voltage_v.size)
    voltage_v = random.normal(thin.voltage_v, _known(noise_v) * averaging)
    current_a = random.normal(thin.current_a, _known(noise_a) * averaging)
    order = np.argsort(voltage_v)
    return Curve(voltage_v[order], current_a[order])


def _known(noise: float) -> float:
    return noise if noise > 0 else 0.0


def _levels_again(light: LightCurves, random: np.random.Generator) -> LightCurves:
    curves = comparable_levels(light.levels, light.main) or [light.main]
    # One curve has few points near Voc to show the voltmeter's noise, so the levels pool theirs.
    noise_v = math.hypot(*(_known(curve.parameters.noise_v) for curve in curves)) / math.sqrt(len(curves))
    again = {curve: _light_again(curve, noise_v, random) for curve in curves}
    return replace(light, main=again[light.main], levels=tuple(again.values()))


def _light_again(curve: LightCurve, noise_v: float, random: np.random.Generator) -> LightCurve:
    noisy = _with_noise(curve, noise_v, curve.parameters.noise_a, random)
    voltage_v = noisy.voltage_v + random.normal(0, curve.u_temperature_k) * voltage_drift_v_k(curve.parameters.vmp_v)
    key = curve_parameters(voltage_v, noisy.current_a)
    return replace(curve, voltage_v=voltage_v, current_a=noisy.current_a, parameters=key)
