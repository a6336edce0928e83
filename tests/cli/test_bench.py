from firmware_sim.demo_recipe import demo_recipe
from tester.analysis.stages import STAGES
from tester.kernels import cpu
from tests.commands import run_tester


def test_a_budget_shorter_than_the_recipes_own_steps_is_not_held(tmp_path):
    (tmp_path / "r.toml").write_text(demo_recipe("perc").replace("cycle_ms = 360", "cycle_ms = 50"), "utf-8")
    ran = run_tester("bench", tmp_path / "r.toml", "--cells", 2, "--frame-size", 256, "--json")
    assert (ran.status, ran.json["target"], ran.json["threads"]) == (1, cpu.target(), cpu.threads())
    assert "budget.cycle_ms is 50" in ran.json["problems"][0]
    assert list(ran.json["stages_ms"]) == [stage.name for stage in STAGES if stage.tier != "extra"]
