import shutil

import numpy as np
import pytest

from tester.model.note import Note
from tester.model.result import Defect, Geometry
from tester.report.live.board import Board
from tester.report.live.history import in_brief
from tester.report.live.overview import WAFER_SQUARES, overview, pile_up
from tester.report.live.trends import trends
from tests.report.cells import line_record, store


def brief(records):
    return [in_brief(record | {"seq": seq}) for seq, record in enumerate(records, 1)]


def test_a_retest_counts_neither_in_the_yield_nor_in_a_trend():
    misfire = {"verdict": "retest", "bin": None, "reasons": (Note("misfire", ""),), "values": {"efficiency_pct": 1.0}}
    kinds = [{"bin": "eta-10.0"}, {"bin": "eta-9.9"}, {"bin": "eta-10.0"}, {"verdict": "fail", "bin": "shunt"}]
    summed = overview(
        brief(line_record(n, seconds=2 * n, **kind) for n, kind in enumerate([*kinds, misfire, misfire])), {}
    )
    assert (summed["yield_pct"], summed["cells_per_hour"]) == (75, 1800)
    assert summed["bins"] == [{"name": "eta-9.9", "cells": 1}, {"name": "eta-10.0", "cells": 2}]
    assert [(cause["name"], cause["cells"]) for cause in summed["causes"]] == [("misfire", 2), ("shunt", 1)]
    assert [cell["seq"] for cell in summed["rejects"]] == [6, 5, 4]
    assert summed["trends"][0]["value"] == [22.0] * 4


def test_limits_lie_at_three_sigma_despite_dead_cells_unless_the_station_has_its_own():
    efficiencies = np.random.default_rng(1).normal(22, 0.1, 3000)
    efficiencies[::100] = 0
    cells = brief(line_record(n, values={"efficiency_pct": value}) for n, value in enumerate(efficiencies))
    (trend,) = trends(cells, {})
    assert [trend["limits"]["lower"], trend["limits"]["upper"]] == pytest.approx([21.7, 22.3], abs=0.02)
    assert trend["average"] == pytest.approx([22] * len(trend["seq"]), abs=0.05)
    assert len(trend["seq"]) <= 400
    assert trend["seq"][-1] == 3000
    assert trends(cells[:5], {})[0]["limits"] is None
    given = {"centre": 22.0, "lower": 21.9, "upper": 22.1}
    assert trends(cells, {"efficiency_pct": given})[0]["limits"] == given


def test_a_clogged_screen_is_one_spot_wherever_the_wafers_lie_in_the_frame():
    def wafer(number, top, left):
        spot = Defect("high_rs", (top + 100, left + 300, top + 109, left + 309))
        geometry = Geometry((500, 500), (top, left, top + 399, left + 399))
        return line_record(number, values={"defect_count": 2}, defects=(spot, spot), geometry=geometry)

    piled = pile_up(brief([wafer(1, 0, 0), wafer(2, 90, 20), wafer(3, 35, 70), line_record(4)]))
    counts = np.array(piled["counts"])
    assert piled["searched"] == counts[WAFER_SQUARES // 4, 3 * WAFER_SQUARES // 4] == counts.sum() == 3


def test_the_board_follows_a_store_that_appears_grows_is_replaced_and_breaks(tmp_path):
    directory = tmp_path / "store"
    board = Board(directory)

    def cells(span):
        return board.view(span, {})["overview"]["cells"]

    assert board.view("200", {}) == {"overview": None, "latest": None, "store_problem": None}
    store(directory, [])
    assert board.view("200", {})["overview"] is None
    store(directory, (line_record(n, seconds=100 * n) for n in range(210)))
    assert [cells("1h"), cells("200"), cells("8h")] == [37, 200, 210]
    store(directory, [line_record(210, seconds=30_000)])
    assert [cells("1h"), cells("200"), cells("8h")] == [1, 200, 199]

    shutil.rmtree(directory)
    store(directory, (line_record(n, verdict="fail") for n in range(211)))
    assert board.view("8h", {})["overview"]["verdicts"] == {"pass": 0, "fail": 211, "retest": 0}
    (directory / "journal.sqlite").write_bytes(b"not a journal" * 100)
    assert "damaged" in board.view("200", {})["store_problem"]
