import threading

from tester.station.lull import Lull

LONG_S = 600


def waiter(lull, needed_s, patience_s=LONG_S):
    thread = threading.Thread(target=lull.wait, args=(needed_s, patience_s), daemon=True)
    thread.start()
    return thread


def ends(thread, within_s=60):
    thread.join(within_s)
    return not thread.is_alive()


def test_work_waits_for_a_shot_that_is_long_enough_or_for_the_end_of_the_cell():
    lull = Lull()
    assert ends(waiter(lull, 1))
    with lull.measuring():
        short, long = waiter(lull, 1), waiter(lull, 2 * LONG_S)
        assert not ends(short, 0.02)
        lull.begin(LONG_S)
        assert ends(short)
        assert not ends(long, 0.02)
    assert ends(long)


def test_a_cycle_that_hangs_holds_no_result_back():
    lull = Lull()
    with lull.measuring():
        assert ends(waiter(lull, 1, patience_s=0.01))
