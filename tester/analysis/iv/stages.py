"""The default I-V stages, in the order they run."""

from tester.analysis.iv import dark, light_stage, rs_stages
from tester.analysis.stage import Stage

STAGES: tuple[Stage, ...] = (
    Stage("iv", light_stage.run, light_stage.VALUES, tier="essential"),
    Stage("dark", dark.run, dark.VALUES, tier="essential"),
    Stage("mlm", rs_stages.run_mlm, rs_stages.MLM_VALUES),
    Stage("resistances", rs_stages.run_resistances, rs_stages.RESISTANCE_VALUES),
    Stage("ff_loss", rs_stages.run_ff_loss, rs_stages.LOSS_VALUES),
)
