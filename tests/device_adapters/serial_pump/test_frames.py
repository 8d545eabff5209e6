import zlib
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_core.therapy import Schedule
from device_adapters.serial_pump import messages
from device_adapters.serial_pump.emulator import EmulatedPump, PumpSettings
from device_adapters.serial_pump.frames import MAX_FRAME_BYTES, FrameReader, encode
from device_adapters.serial_pump.messages import Entry, Set, State, Sync, from_text, to_text

ALPHABET = [chr(code) for code in range(0x20, 0x7F) if chr(code) not in "$*"]
texts = st.text(ALPHABET, min_size=1, max_size=60)
noise = st.lists(st.sampled_from([b"$", b"*", b"\n", b"\r", b"0" * 8, b"x" * 390]) | st.binary(max_size=9))
SET = Set(pump="p", sequence=7, rate_mu_per_h=1250, start_by_ms=10_000, until_ms=1_800_000, command="41")


def read(stream, cuts=()):
    reader, edges = FrameReader(), [0, *sorted(cut % (len(stream) + 1) for cut in cuts), len(stream)]
    return [text for start, end in pairwise(edges) for text in reader.feed(stream[start:end])]


def test_the_checksum_is_the_standard_crc_32():
    assert encode("123456789") == b"$123456789*CBF43926\n"


@given(st.lists(st.tuples(noise, texts), max_size=5), st.lists(st.integers(0, 5000)))
def test_every_frame_is_found_once_whatever_lies_between_and_however_it_is_cut(parts, cuts):
    stream = b"".join(b"".join(junk) + encode(text) for junk, text in parts)
    assert read(stream, cuts) == [text for _, text in parts]


@given(noise)
def test_noise_alone_is_no_frame_and_fills_no_memory(junk):
    reader = FrameReader()
    for piece in [b"$", *junk, *[b"y" * 300] * 5]:
        assert reader.feed(piece) == []
        assert len(reader._partial) <= MAX_FRAME_BYTES


def test_no_changed_lost_or_added_byte_gives_another_message():
    text = to_text(1, SET)
    frame = encode(text)
    for at in range(len(frame)):
        assert read(frame[:at] + frame[at + 1 :]) == []
        for byte in range(256):
            assert read(frame[:at] + bytes([byte]) + frame[at + 1 :]) == [text] * (byte == frame[at])
            assert read(frame[:at] + bytes([byte]) + frame[at:]) in ([], [text])


def test_the_longest_frame_is_read_byte_by_byte_and_a_longer_one_is_not():
    longest = "x" * (MAX_FRAME_BYTES - 11)
    assert read(encode(longest).replace(b"\n", b"\r\n"), range(MAX_FRAME_BYTES + 1)) == [longest]
    too_long = longest.encode() + b"x"
    assert read(b"$%s*%08X\n" % (too_long, zlib.crc32(too_long))) == []
    with pytest.raises(ValueError, match="too long"):
        encode(too_long.decode())


def test_the_largest_state_fits_a_frame():
    amounts = dict.fromkeys(State.model_fields, 35_000)
    times = dict.fromkeys(("clock_ms", "until_ms"), 10**13) | {"offset_ms": -(10**13)}
    counts = dict.fromkeys(("sequence", "log_first", "log_next"), 2**32) | {"reservoir_mu": 10**6}
    state = State(
        **amounts | times | counts | {"pump": "p" * 40, "command": "c" * 40, "running": "temporary"}
    )
    assert from_text(read(encode(to_text(2**32 - 1, state)))[0]) == (2**32 - 1, state)


@pytest.mark.parametrize(
    "rate", ["-25", "1e3", "1.0", "1_000", "+25", "0x19", "", "nan", "25 rate_mu_per_h=50"]
)
def test_a_rate_that_is_not_one_plain_number_is_not_understood(rate):
    assert from_text(to_text(3, SET).replace("=1250", f"={rate}")) == (3, None)


def test_keys_of_a_later_version_are_ignored():
    assert from_text(to_text(3, SET) + " battery=80") == (3, SET)


VALUES = st.sampled_from(
    ["p", "0", "1", "25", "5025", "-1", "600000", "9" * 15, "-" + "9" * 15, "", "=", "a b"]
)


@st.composite
def near_requests(draw):
    valid = draw(st.sampled_from([SET, Sync(pump="p", offset_ms=5), messages.Log(pump="p", index=0)]))
    fields = valid.model_dump() | {"sequence": draw(st.integers(1, 2))}
    fields |= draw(st.dictionaries(st.sampled_from(sorted(fields)), VALUES, max_size=2))
    return f"1 {type(valid).__name__.upper()} " + " ".join(f"{key}={value}" for key, value in fields.items())


@given(st.lists(near_requests() | texts, max_size=8))
def test_the_pump_answers_any_text_and_never_passes_its_maximum(requests):
    pump = EmulatedPump(PumpSettings(Schedule.constant(1), max_basal_u_per_h=5), lambda: 0)
    pump.id = "p"
    pump.bolus(1)
    for text in ["1 SYNC pump=p offset_ms=0", *requests]:
        if parsed := from_text(text):
            reply = pump.answer(parsed[1])
            assert from_text(read(encode(to_text(1, reply)))[0]) == (1, reply)
            assert isinstance(reply, Entry | State | messages.Done | messages.Refused)
    state = pump.answer(messages.Status())
    assert state.rate_mu_per_h <= 5000
    assert (state.until_ms or 0) <= messages.LONGEST_RATE_MS
