import numpy as np
from numpy.typing import NDArray

from firmware_sim.cell.camera import Sensor
from firmware_sim.cell.parameters import Floats
from firmware_sim.cell.scene import Glow, Plane

def draw_wafer(
    affine: Floats, along_x: Plane, along_y: Plane, along_diagonal: Plane, flat_field: Plane, out: Plane
) -> None: ...
def magnify(affine: Floats, nodes: Plane, out: Plane) -> None: ...
def expose(
    glow: Glow, sensor: Sensor, noise: Plane, noise_starts: NDArray[np.int64], out: NDArray[np.uint16]
) -> None: ...
