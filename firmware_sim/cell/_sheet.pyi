from firmware_sim.cell.parameters import Floats

def relax(
    feed: Floats,
    link: Floats,
    contact: Floats,
    across: float,
    along: float,
    j01: Floats,
    j02: Floats,
    shunt: float,
    photocurrent: float,
    thermal_v: float,
    busbar_v: float,
    junction_v: Floats,
) -> None: ...
