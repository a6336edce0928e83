"""Where the handler's cells come from: production, and those that someone has asked to see again."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

from firmware_sim.cell import Camera, Cell, Population, Truth, reference_cell
from firmware_sim.cell.population import BAD_CONDITIONS

REFERENCE = "reference"
CONDITIONS = ("good", *BAD_CONDITIONS)
LABORATORY_AREA_CM2 = 20.0
LABORATORY_COOLING_S = 0.01  # a vacuum chuck holds the cell at its own temperature

# A production cell's number, the reference cell, or the next production cell in a given condition.
Choice = int | str


def parse_choice(text: str) -> Choice:
    if text.isascii() and text.isdigit() and len(text) < 10:
        return int(text)
    if text not in (REFERENCE, *CONDITIONS):
        raise ValueError(f"a cell is a number, {REFERENCE!r} or one of {', '.join(CONDITIONS)}; not {text!r}")
    return text


@dataclass(frozen=True)
class Supplied:
    cell: Cell
    truth: Truth
    index: int | None  # None for the reference cell


class CellSupply:
    """Builds each production cell while the one before is being tested."""

    def __init__(
        self, preset: str, seed: int, bad_share: float, optics: Camera, laboratory: bool, first_index: int = 0
    ) -> None:
        self._population = Population(preset, seed, bad_share, self._added_rs_ohm_cm2)
        self._optics = optics
        self._laboratory = laboratory
        self._next_index = first_index
        self._drifts = [(0, 0.0, 0.0)]  # from this cell on: added Rs, and its rise with each cell
        self._builder = ThreadPoolExecutor(1)
        self._prepared: Future[Supplied] | None = None

    def take(self, choice: Choice | None = None) -> Supplied:
        if choice == REFERENCE:
            return self._finish(reference_cell(self._population.preset), None)
        if isinstance(choice, int):
            return self._build(choice)
        supplied = self._prepared.result() if self._prepared and not choice else self._build(self._next_index, choice)
        self._next_index += 1
        self._prepared = self._builder.submit(self._build, self._next_index)
        return supplied

    def change_process(self, rs_offset: float | None, rs_drift: float) -> None:
        """Change the cells that are still to come. With no offset, Rs goes on from where it has drifted to."""
        if rs_offset is None:
            rs_offset = self._added_rs_ohm_cm2(self._next_index)
        self._drifts.append((self._next_index, rs_offset, rs_drift))
        self._prepared = None

    def _added_rs_ohm_cm2(self, index: int) -> float:
        first, offset, drift = next(each for each in reversed(self._drifts) if each[0] <= index)
        return offset + drift * (index - first)

    def _build(self, index: int, condition: str | None = None) -> Supplied:
        return self._finish(self._population.cell(index, condition), index)

    def _finish(self, cell: Cell, index: int | None) -> Supplied:
        if self._laboratory:
            small = replace(cell.parameters, area_cm2=LABORATORY_AREA_CM2, cooling_time_s=LABORATORY_COOLING_S)
            cell = Cell(small, condition="good" if cell.condition == "defective" else cell.condition)
        return Supplied(cell, cell.truth(self._optics), index)
