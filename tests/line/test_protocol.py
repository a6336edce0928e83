import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tester.line.protocol import Refused, count_field, echo_of, parse_request, text_field
from tester.model.errors import InputError
from tester.model.limits import MAX_ID_CHARS, MAX_MESSAGE_BYTES
from tester.model.station import LineSettings

SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats(allow_nan=False) | st.text()
VALUES = st.recursive(
    SCALARS | st.binary(), lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=6
)
IDS = st.text(min_size=1, max_size=MAX_ID_CHARS)


def outcome(body):
    echo = echo_of(body)
    assert msgpack.unpackb(msgpack.packb(echo)).keys() == {"op", "request_id"}
    try:
        return parse_request(body)
    except Refused as refusal:
        return refusal.code


@given(st.binary(max_size=200))
def test_any_bytes_give_a_request_or_a_refusal(body):
    found = outcome(body)
    assert found == "bad_request" or isinstance(found["op"], str)


@given(IDS, st.data())
def test_a_damaged_request_gives_a_request_or_a_refusal(request_id, data):
    body = bytearray(msgpack.packb({"op": "test", "request_id": request_id, "more": [1, {"a": 2.0}]}))
    for _ in range(3):
        body[data.draw(st.integers(0, len(body) - 1))] = data.draw(st.integers(0, 255))
    found = outcome(bytes(body))
    assert found == "bad_request" or isinstance(found["op"], str)


@given(IDS, IDS, st.data())
def test_a_request_is_read_whole_or_not_at_all(op, request_id, data):
    request = {"op": op, "request_id": request_id}
    body = msgpack.packb(request)
    assert outcome(body) == echo_of(body) == request
    assert outcome(body[: data.draw(st.integers(0, len(body) - 1))]) == outcome(body + b"\0") == "bad_request"


@given(VALUES)
def test_fields_take_only_their_own_type(value):
    for read, fits in (
        (text_field, isinstance(value, str) and 0 < len(value) <= MAX_ID_CHARS),
        (count_field, type(value) is int and 0 <= value < 2**63),
    ):
        if fits:
            assert read({"key": value}, "key") == value
        else:
            with pytest.raises(Refused, match="'key'"):
                read({"key": value}, "key")


@pytest.mark.parametrize(
    "body",
    [
        b"\x82\xa2op\xa6status\xa1x" + b"\x91" * 20 + b"\x00",
        b"\x91" * 60_000,
        b"\xdd\xff\xff\xff\xff",  # an array that claims four billion items
        b"\xdf\xff\xff\xff\xff",
        b"\x81\x01\x02",
        b"\x81\x90\x02",
        b"\x81\xa2op\xa2\xff\xfe",
        b"\x81\xa2op\xc7\x0c\xff" + b"\xff" * 12,
        b'{"op": "status"}',
    ],
    ids=range(9),
)
def test_malformed_requests_are_refused(body):
    assert outcome(body) == "bad_request"


def test_an_oversized_request_is_refused_and_still_echoed():
    body = msgpack.packb({"op": "test", "request_id": "r", "cell_id": "x" * MAX_MESSAGE_BYTES})
    assert outcome(body) == "too_large"
    assert echo_of(body) == {"op": "test", "request_id": "r"}


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "192.0.2.1", "eth0", "[::]", "127.0.0.1.example.org"])
def test_an_open_endpoint_needs_keys_or_consent(host):
    with pytest.raises(InputError, match="insecure = true"):
        LineSettings(results=f"tcp://{host}:5000")
    assert LineSettings(results=f"tcp://{host}:5000", insecure=True).insecure


@pytest.mark.parametrize("endpoint", ["127.0.0.1:5000", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "udp://a:1"])
def test_a_malformed_endpoint_is_named(endpoint):
    with pytest.raises(InputError, match="commands must be tcp://"):
        LineSettings(commands=endpoint)
