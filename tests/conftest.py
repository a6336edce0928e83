from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.register_profile("wide", settings.get_profile("seeded"), derandomize=False, max_examples=1000)
settings.load_profile("seeded")

# Hypothesis also draws the literals of whatever modules are imported, so a seeded test's examples would depend on the
# tests that ran before it. There is no setting for this; pyproject.toml pins the version.
providers._get_local_constants = lambda: providers._local_constants
