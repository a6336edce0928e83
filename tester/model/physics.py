"""Constants and standard test conditions."""

BOLTZMANN_V_K = 8.617333262e-5
ZERO_CELSIUS_K = 273.15
SILICON_GAP_V = 1.206  # extrapolated to 0 K
STC_TEMPERATURE_C = 25.0
STC_IRRADIANCE_W_M2 = 1000.0


def thermal_voltage_v(temperature_c: float = STC_TEMPERATURE_C) -> float:
    return BOLTZMANN_V_K * (temperature_c + ZERO_CELSIUS_K)
