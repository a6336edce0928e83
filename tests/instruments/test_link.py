import contextlib
import socket
import time
import tracemalloc

import numpy as np
import pytest
import pyvisa
from hypothesis import given
from hypothesis import strategies as st

from tester.instruments import wire_log
from tester.instruments.errors import Garbled, InstrumentError, OutOfTime, Silent, Unreachable
from tester.instruments.link import Link
from tester.instruments.replies import parse_numbers, read_block
from tester.instruments.transports import MessageTransport, SocketTransport, open_serial, open_visa
from tester.model.errors import InputError
from tester.model.instruments import Device
from tests.instruments.scripted import HANG_UP, NEVER, Scripted, endless, trickle

needs_pty = pytest.mark.skipif(not hasattr(socket, "AF_UNIX"), reason="needs a pty")


def open_by_visa_calls(device, timeout_s):
    return MessageTransport(pyvisa.ResourceManager("@py").open_resource(device.address))


WAYS = [
    pytest.param((False, "visa", open_visa), id="visa-socket"),
    pytest.param((False, "visa", open_by_visa_calls), id="visa-calls"),
    pytest.param((False, "serial", open_serial), id="serial-server"),
    pytest.param((True, "visa", open_visa), id="visa-serial", marks=needs_pty),
    pytest.param((True, "serial", open_serial), id="serial", marks=needs_pty),
]


@contextlib.contextmanager
def asked(reply, way=WAYS[0].values[0], timeout_s=5.0, deadline=NEVER):
    pty, address, connect = way
    with Scripted((b"Q?\n", reply), pty=pty) as instrument:
        link = Link(Device("any", getattr(instrument, address), timeout_s), connect)
        link.open(NEVER)
        with contextlib.closing(link):
            link.send(b"Q?\n", deadline)
            yield link


def run_out_of_time(link):
    """Once the reply has begun, however long that takes on a loaded machine."""
    link.peek()
    link._overdue = time.monotonic() + 0.05


@pytest.mark.parametrize("way", WAYS)
def test_lines_and_blocks_arrive_whole_however_they_are_split(way):
    with asked(trickle(b"one\rtwo\n\r#14\n\r\n\x00three\r\n"), way) as link:
        assert [link.read_line(), link.read_line()] == ["one", "two"]
        assert read_block(link, 4, "u1").tobytes() == b"\n\r\n\x00"
        assert link.read_line() == "three"


@pytest.mark.parametrize("way", WAYS)
def test_half_a_line_is_a_timeout_that_shows_it(way):
    with asked(b"1.23", way) as link, pytest.raises(Silent, match=r"only '1.23' within .* of 'Q\?'"):
        run_out_of_time(link)
        link.read_line()


@pytest.mark.parametrize("byte", [b"x", b"\n"])
@pytest.mark.parametrize("read", [Link.read_line, lambda link: link.skip_to(b"marker"), lambda link: link.drain(5)])
def test_endless_output_is_cut_off(byte, read):
    with asked(endless(byte)) as link, pytest.raises(Garbled):
        read(link)


def test_a_trickle_cannot_stretch_the_timeout():
    def slowly(match):
        while True:
            time.sleep(0.02)
            yield b"x"

    with asked(slowly, timeout_s=0.1) as link, pytest.raises(Silent):
        link.read_line()


def test_the_deadline_cuts_a_long_timeout_short():
    with asked(b"", timeout_s=600, deadline=time.monotonic() + 0.05) as link, pytest.raises(OutOfTime):
        link.read_line()


def test_a_closed_peer_is_seen_without_waiting():
    with asked(HANG_UP, timeout_s=600) as link, pytest.raises(Unreachable, match="closed the connection"):
        link.read_line()


def test_a_cut_block_says_how_much_came():
    with asked(b"#18abc") as link, pytest.raises(Silent, match="only 3 of a block's 8 bytes"):
        run_out_of_time(link)
        read_block(link, 8, "u1")


def test_an_oversize_block_is_refused_before_allocating():
    with asked(b"#9999999999") as link:
        tracemalloc.start()
        with pytest.raises(Garbled, match="expected a block of 16 bytes"):
            read_block(link, 4, "<f4")
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak_bytes < 2**20


def test_pyvisa_still_lends_its_socket_and_nagle_is_off():
    with socket.create_server(("127.0.0.1", 0)) as server:
        transport = open_visa(Device("any", f"TCPIP0::127.0.0.1::{server.getsockname()[1]}::SOCKET"), 5)
        assert isinstance(transport, SocketTransport)
        assert transport._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        transport.close()


def test_reconnecting_leaves_nothing_behind_in_pyvisa():
    manager = pyvisa.ResourceManager("@py")

    def entries():
        return sum(len(table) for table in vars(manager.visalib).values() if isinstance(table, dict))

    with socket.create_server(("127.0.0.1", 0)) as server:
        device = Device("any", f"TCPIP0::127.0.0.1::{server.getsockname()[1]}::SOCKET")
        open_visa(device, 5).close()
        before = entries()
        for _ in range(3):
            open_visa(device, 5).close()
    assert entries() == before


@needs_pty
def test_a_serial_port_is_not_shared():
    with Scripted(pty=True) as instrument:
        first, second = (Link(Device("any", instrument.serial), open_serial) for _ in range(2))
        first.open(NEVER)
        with pytest.raises(Unreachable, match="exclusively"):
            second.open(NEVER)
        first.close()


def test_the_wire_log_holds_both_directions_and_only_while_it_is_on(tmp_path):
    path = tmp_path / "wire.log"
    with wire_log.recording(path), asked(b"\xff" * 2000 + b"\n") as link:
        link.read_line()
    with asked(b"later\n") as link:
        link.read_line()
    sent, *received = path.read_text().splitlines()
    assert sent.endswith(r"::SOCKET > 3 'Q?\n'")
    assert received[0].endswith(r"\xff'...")
    assert "later" not in path.read_text()


def test_a_wire_log_that_cannot_be_written_is_refused(tmp_path):
    with pytest.raises(InputError, match="wire_log: cannot write"), wire_log.recording(tmp_path / "no" / "wire.log"):
        pass


class Chunks:
    """Gives a reply in pieces of chosen sizes, and then silence."""

    def __init__(self, data, sizes):
        self.data, self.sizes = data, sizes

    def receive_into(self, buffer, timeout_s):
        count = min(self.sizes.pop() if self.sizes else len(buffer), len(buffer), len(self.data))
        buffer[:count], self.data = self.data[:count], self.data[count:]
        return count


def link_giving(data, sizes):
    link = Link(Device("any", "memory"), lambda *_: Chunks(data, sizes))
    link.open(NEVER)
    return link


sizes = st.lists(st.integers(1, 9))
payloads = st.lists(st.sampled_from(b"\n\r#0\x00\xff") | st.integers(0, 255), max_size=200).map(bytes)


@given(payloads, st.integers(3, 9) | st.just(0), st.sampled_from([b"", b"\n", b"\r\n"]), sizes)
def test_any_block_comes_back_exactly_and_leaves_the_next_line_alone(payload, digits, ending, sizes):
    header = f"#{digits}{len(payload):0{digits}}" if digits else "#0"
    link = link_giving(header.encode() + payload + ending + b"next\n", sizes)
    assert read_block(link, len(payload), np.uint8).tobytes() == payload
    assert link.read_line() == "next"


@given(st.sampled_from([b"", b"#", b"#1", b"#2", b"#0"]), payloads, st.integers(0, 12), sizes)
def test_any_bytes_give_the_asked_size_or_an_instrument_error(start, rest, count, sizes):
    with contextlib.suppress(InstrumentError):
        assert read_block(link_giving(start + rest, sizes), count, "<u2").shape == (count,)


@given(payloads.filter(bool), st.data())
def test_a_block_cut_anywhere_is_never_accepted(payload, data):
    block = f"#3{len(payload):03}".encode() + payload
    with pytest.raises(Silent):
        read_block(link_giving(block[: data.draw(st.integers(0, len(block) - 1))], []), len(payload), "u1")


@pytest.mark.parametrize("reply", ["", "1", "1,2,3", "1,x", "1,nan", "1,inf", "1,,2"])
def test_a_wrong_list_of_numbers_is_garbled(reply):
    with pytest.raises(Garbled):
        parse_numbers(reply, 2)
