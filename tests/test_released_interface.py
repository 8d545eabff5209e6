"""Programs written for the last release keep working."""

import pytest

from tests.support.interface import RELEASED, breaks, interface, parse


def test_no_released_name_argument_flag_or_route_is_gone():
    released = parse(RELEASED.read_text("utf-8"))
    assert {"controller_core.decide.decide", "choki serve", "GET /basal"} <= set(released)
    assert list(breaks(released, interface(imported=True))) == []


@pytest.mark.parametrize(
    ("now", "found"),
    [
        ("f: a b= * c=", []),
        ("f: a= b= new= * c= other=", []),
        ("f: a b= c=", []),
        ("g: a b= * c=", ["f is gone"]),
        ("f: a b=", ["f no longer has c="]),
        ("f: a new= b= * c=", ["f takes other arguments by position"]),
        ("f: a * b= c=", ["f takes other arguments by position"]),
        ("f: a b * c=", ["f no longer has b=", "f now needs b"]),
        ("f: a b= * c= new", ["f now needs new"]),
    ],
)
def test_what_counts_as_a_break(now, found):
    assert list(breaks(parse("f: a b= * c="), parse(now))) == found
