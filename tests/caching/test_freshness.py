"""RFC 9111 4.2."""

import pytest

from proxy.caching.freshness import initial_age
from proxy.message.dates import parse_date
from tests.support.messages import NOW, date, headers, judged


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Sun, 06 Nov 1994 08:49:37 GMT", 784111777),
        ("Sunday, 06-Nov-94 08:49:37 GMT", 784111777),
        ("Sun Nov  6 08:49:37 1994", 784111777),
        ("SUN, 06 NOV 1994 08:49:37 gmt", 784111777),
        ("Thursday, 18-Aug-50 02:01:18 GMT", 2544400878),
        ("Sat, 31 Dec 2016 23:59:60 GMT", 1483228800),
        ("Fri, 31 Dec 9999 23:59:59 GMT", 253402300799),
        ("Sun, 06 Nov 1994 08:49:37 PST", None),
        ("Sun, 31 Nov 1994 08:49:37 GMT", None),
        ("Sun, 06 Xyz 1994 08:49:37 GMT", None),
        ("Sun, 06 Nov 0000 08:49:37 GMT", None),
        ("0", None),
        ("", None),
    ],
)
def test_date_forms(text, expected):
    assert parse_date(text.encode(), NOW) == expected


@pytest.mark.parametrize(
    ("fields", "lifetime"),
    [
        (["Cache-Control: max-age=60, s-maxage=5"], 5),
        (["Cache-Control: max-age=60", f"Expires: {date(500)}"], 60),
        (['Cache-Control: MAX-AGE="060"'], 60),
        (["Cache-Control: max-age=60", "Cache-Control: max-age=600"], 60),
        (["Cache-Control: max-age=" + "9" * 5000], 2**31),
        (["Cache-Control: max-age=-1", f"Expires: {date(500)}"], 0),
        (["Cache-Control: max-age=1.5"], 0),
        ([f"Expires: {date(500)}"], 500),
        ([f"Expires: {date(500)}", f"Date: {date(100)}"], 400),
        ([f"Expires: {date(500)}", "Date: nonsense"], 500),
        (["Expires: 0", f"Last-Modified: {date(-1000)}"], 0),
        ([f"Last-Modified: {date(-1000)}"], 100),
        ([f"Last-Modified: {date(-(10**8))}"], 86400),
        ([f"Last-Modified: {date(1000)}"], 0),
    ],
    ids=lambda value: str(value)[:80],
)
def test_4_2_1_lifetime(fields, lifetime):
    stored = judged(*fields, 'ETag: "v1"')
    assert stored.fresh_until - stored.born == lifetime


@pytest.mark.parametrize(
    ("fields", "date_offset", "age"),
    [
        ([], 0, 2),
        ([], -30, 30),
        ([], 30, 2),
        (["Age: 100"], -30, 102),
        (["Age: 10"], -30, 30),
        (["Age: 100, 5", "Age: 7"], 0, 102),
        (["Age: -5"], 0, 2),
        (["Age: soon"], 0, 2),
    ],
)
def test_4_2_3_initial_age_after_a_two_second_round_trip(fields, date_offset, age):
    assert initial_age(headers(*fields), NOW + date_offset, NOW - 2, NOW) == age
