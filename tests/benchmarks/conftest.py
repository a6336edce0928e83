"""Benchmarks state ratios: two functions timed in alternation, in one run."""

import statistics
import time

import pytest

_ROWS = []


def _seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


@pytest.fixture
def figure():
    """Print a measured figure under the run's table."""
    return _ROWS.append


@pytest.fixture
def compare(benchmark, figure):
    """compare(label, ours, baseline) times both in turn and gives baseline / ours, by medians."""

    def run(label, ours, baseline, rounds=40):
        for _ in range(3):
            baseline()
            ours()
        baseline_s = []
        benchmark.pedantic(ours, setup=lambda: baseline_s.append(_seconds(baseline)), rounds=rounds)
        ours_ms, baseline_ms = 1e3 * benchmark.stats.stats.median, 1e3 * statistics.median(baseline_s)
        benchmark.extra_info["speed_up"] = speed_up = baseline_ms / ours_ms
        figure(f"{label}: {ours_ms:.4g} ms beside {baseline_ms:.4g} ms, {speed_up:.3g} times as fast")
        return speed_up

    return run


def pytest_collection_modifyitems(items):
    """Large frames go last. After them NumPy's 1 Mpx baseline takes twice as long, which would flatter us."""
    items.sort(key=lambda item: any(word in item.name for word in ("4Mpx", "16_megapixels", "streaming_loop")))


def pytest_terminal_summary(terminalreporter):
    if _ROWS:
        terminalreporter.section("ratios")
        for row in _ROWS:
            terminalreporter.write_line(row)
