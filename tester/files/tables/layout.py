"""Finding the tables in rows of cells: titles above, header, unit row, numbers, footer."""

from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

from tester.files.tables.cells import Row, count_numbers
from tester.files.tables.conditions import mentions_condition
from tester.files.tables.numbers import is_blank, is_number
from tester.files.tables.vocabulary import is_curve_header, read_heading, unit_of
from tester.model.errors import require
from tester.model.limits import MAX_SWEEPS

MIN_POINTS = 5
_HEADER_REACH = 6  # rows of units and comments between a header and its numbers


@dataclass(frozen=True)
class Table:
    above: list[Row]  # titles and conditions
    header: Row  # with its units; empty if there is none
    rows: list[Row]
    below: list[Row]

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]

    def notes(self) -> list[Row]:
        """The rows that may state conditions, and each heading that has just one value beneath it."""
        numeric, pairs = self.numeric_columns(), enumerate(zip(self.header, self.rows[0], strict=False))
        return self.above + [list(pair) for index, pair in pairs if index not in numeric] + self.below

    def numeric_columns(self) -> list[int]:
        sample = self.rows[:100] + self.rows[100 :: len(self.rows) // 100 + 1]
        counts = Counter(index for row in sample for index, cell in enumerate(row) if is_number(cell))
        return sorted(index for index, count in counts.items() if count >= min(len(self.rows), 8) // 2)


def find_tables(rows: list[Row]) -> list[Table]:
    rows = _without_margin(_upright([row for row in rows if any(row)]))
    numeric = [_is_numeric(row) for row in rows]
    # A header, a title or a condition between runs of numbers starts a new table; a remark does not.
    runs: list[list[int]] = []
    for index in (index for index, is_data in enumerate(numeric) if is_data):
        if runs and not any(_breaks_table(row) for row in rows[runs[-1][-1] + 1 : index]):
            runs[-1].append(index)
        else:
            runs.append([index])
    runs = [kept for run in runs if len(kept := _body(rows, run)) >= MIN_POINTS or _is_page(rows, runs, run)]
    require(len(runs) <= 16 * MAX_SWEEPS, f"too many tables: the limit is {MAX_SWEEPS} sweeps")
    tables: list[Table] = []
    for number, run in enumerate(runs):
        lead = rows[runs[number - 1][-1] + 1 if number else 0 : run[0]]
        body = [rows[index] for index in run]
        above, header = _split_lead(lead, body[0])
        below = rows[run[-1] + 1 :] if run is runs[-1] else []
        header, body = _closed_up(header or (tables[-1].header if tables else []), body)
        tables.append(Table(above, header, body, below))
    return tables


def _closed_up(header: Row, body: list[Row]) -> tuple[Row, list[Row]]:
    """Tabs that only line the columns up on a screen leave empty cells between them, here and there."""
    width = sum(map(bool, header or body[0]))
    if any(len(row) - row.count("") != width for row in body):
        return header, body
    return list(filter(None, header)), [list(filter(None, row)) for row in body]


def _is_numeric(row: Row) -> bool:
    if row[0].startswith(("#", "//", "%")) and not (len(row[0]) > 1 and row[0][1:].isupper()):  # but #N/A
        return False
    count = count_numbers(row)
    return count >= 2 or (count == 1 and len(row) > 1 and all(is_number(cell) or is_blank(cell) for cell in row))


def _upright(rows: list[Row]) -> list[Row]:
    """Turn a table whose curves run along the rows."""
    wide = [row for row in rows[:50] if len(row) > 4 * len(rows) and count_numbers(row) > 2 * MIN_POINTS]
    if len(wide) < 2:
        return rows
    return [row for row in rows if row not in wide] + [list(row) for row in zip_longest(*wide, fillvalue="")]


def _without_margin(rows: list[Row]) -> list[Row]:
    """Clear the labels and values that stand beside a table, and put the conditions among them above it."""
    data = [row for row in rows[:200] if count_numbers(row) >= 2]
    filled = Counter(index for row in data for index, cell in enumerate(row) if cell)
    sparse = {index for index, count in filled.items() if count < len(data) / 2}
    dense = filled.keys() - sparse
    body = [row for row in data if all(index < len(row) and is_number(row[index]) for index in dense)]
    margin: set[int] = set()
    for index in sparse:
        labels = [row[index] for row in body if index + 1 in sparse and _is_labelled_value(row[index : index + 2])]
        if 2 * len(set(labels)) > len(labels):  # one word over and over names a short curve
            margin |= {index, index + 1, index + 2} - dense  # label, value and unit
    if len(dense) < 2 or not margin:
        return rows
    notes = [[cell for index, cell in enumerate(row) if index in margin] for row in rows[:200]]
    cleared = [["" if index in margin else cell for index, cell in enumerate(row)] for row in rows]
    return [[" ".join(note)] for note in notes if mentions_condition(note)] + [row for row in cleared if any(row)]


def _is_labelled_value(cells: Row) -> bool:
    return len(cells) == 2 and is_number(cells[1]) and not is_number(cells[0]) and not is_blank(cells[0])


def _breaks_table(row: Row) -> bool:
    return _named_columns(row) >= 2 or mentions_condition(row)


def _named_columns(row: Row) -> int:
    return sum(read_heading(cell).quantity is not None for cell in row if cell and not is_number(cell))


def _is_page(rows: list[Row], runs: list[list[int]], run: list[int]) -> bool:
    """The short last page of a listing that repeats its header."""
    return len(runs) > 1 and run is runs[-1] and run[0] > 0 and rows[run[0] - 1] in rows[: runs[-2][0]]


def _body(rows: list[Row], run: list[int]) -> list[int]:
    """Leave out the rows at either end that have words where the others have numbers: conditions and totals."""
    sample = run[:: len(run) // 200 + 1]
    counts = Counter(column for index in sample for column, cell in enumerate(rows[index]) if is_number(cell))
    columns = [column for column, count in counts.items() if count > 0.7 * len(sample)]
    unused = [] if not columns else [c for c in range(min(columns)) if sum(any(rows[i][c : c + 1]) for i in sample) < 5]

    def fits(index: int) -> bool:
        row = rows[index]
        labelled = any(row[column] for column in unused if column < len(row))
        return not labelled and all(is_number(row[c]) or is_blank(row[c]) for c in columns if c < len(row))

    fitting = [position for position, index in enumerate(run) if fits(index)]
    body = run[fitting[0] : fitting[-1] + 1] if fitting else []
    # So too a few numbers that words cut off from the rest, such as a summary above the curve.
    gaps = [position for position in range(1, len(body)) if body[position] > body[position - 1] + 1]
    head = max((gap for gap in gaps if gap < 3), default=0)
    tail = min((gap for gap in gaps if len(body) - gap < 2), default=len(body))
    return body[head:tail]


def _split_lead(lead: list[Row], first: Row) -> tuple[list[Row], Row]:
    """Part the rows before the numbers into those above the header, and the header joined with its unit row."""
    width = max(index for index, cell in enumerate(first) if is_number(cell)) + 1
    near = _where_a_header_may_be(lead, first)
    worded = [index for index in near if count_numbers(lead[index]) == 0 and sum(map(bool, lead[index])) >= 2]
    units = next((index for index in reversed(worded) if _is_unit_row(lead[index])), None)
    if units is not None and not all(map(unit_of, filter(None, lead[units]))):
        # "Pixel, A" above a header is no row of units.
        units = None if any(map(is_curve_header, lead[units + 1 :])) else units
    named = [index for index in worded if index != units and (units is None or index < units)]
    best = max(reversed(named), key=lambda index: min(_named_columns(lead[index]), 2), default=None)
    if best is not None and not _named_columns(lead[best]) and len(lead[best]) < width:
        best = None  # a title
    if units is None and best is not None:  # LabVIEW lists the units well above the names
        units = next((index for index, row in enumerate(lead[:best]) if row[0] == "Y_Unit_Label"), None)
    if best is None:
        return (lead, []) if units is None else (lead[:units], _uncommented(lead[units]))
    header = _uncommented(lead[best])
    if units is not None:
        pairs = zip_longest(header, _uncommented(lead[units]), fillvalue="")
        header = [f"{name} [{unit.strip('()[]')}]" if unit.strip("-") else name for name, unit in pairs]
    return lead[:best] + [row for index, row in enumerate(lead) if index > best and index != units], header


def _where_a_header_may_be(lead: list[Row], first: Row) -> range:
    """The last few rows, after any numbers: a header above those belongs to a summary."""
    near = range(max(len(lead) - _HEADER_REACH, 0), len(lead))
    start = max((index + 1 for index in near if count_numbers(lead[index]) >= 2), default=near.start)
    if not any(map(_named_columns, lead[start:])):  # but a spoiled first row must not cost the header
        headers = [index for index in near if len(lead[index]) == len(first) and is_curve_header(lead[index])]
        start = min(start, max(headers, default=start))
    return range(start, len(lead))


def _is_unit_row(row: Row) -> bool:
    """V, mA is a unit row; V, I is a header."""
    cells = [cell for cell in _uncommented(row) if cell.strip("-")]
    units = [cell for cell in cells if unit_of(cell) or cell[0] in "(["]
    named = any(read_heading(cell).quantity in ("voltage", "current", "density") for cell in cells if cell not in units)
    return bool(units) and 2 * len(units) >= len(cells) and not named


def _uncommented(row: Row) -> Row:
    return [row[0].lstrip("#%!/ ") or row[0], *row[1:]]
