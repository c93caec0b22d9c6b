"""Which columns of CSV are used, and what is said of them."""

import pytest

from tests.support.fuzz_logs import START
from tests.support.traces import command, requests_of, trace_of


@pytest.mark.parametrize(
    "content",
    [
        f"TIMESTAMP,Url,content_length\n{START},/a,7\n",
        f"# time,object,size,next_access_vtime\n{START},/a,7,-1\n",
        f"id,ts,request_uri,Size (bytes)\n1,{START}000,/a,7\n",
        f"ts,id,length\n{START},/a,7\n",
        "Date;Time;Path;Bytes\n02.03.2026;10:00:00;/a;7\n",
        "URL\n\ndate,url,bytes\n2026-03-02T11:00:00+01:00,/a,7\n",
        f"time,request,status,size\n{START},GET /a HTTP/1.1,200,7\n{START},GET /b HTTP/1.1,404,7\n",
        f"host,time,url,response,bytes\n192.0.2.1,{START},/a,200,7\n",
        f"time,url,status,bytes\n{START},/a,HIT,7\n",
        f"time,key,url,status,bytes,size\n{START},/a,/b,404,9,7\n",
    ],
)
def test_usual_names(content):
    trace = trace_of(content)
    assert (requests_of(trace), trace.period) == ([("/a", 7)], (START, START))


@pytest.mark.parametrize("other", ["timestamp", "date", "duration"])
def test_column_that_only_sounds_usual_is_left_alone(other):
    said = command("fit", "-", stdin=f"key,bytes,{other}\na,7,long ago\n").stderr
    assert f"Columns used: key, bytes as the size. Not used: {other}\n" in said


@pytest.mark.parametrize(
    ("content", "warns"),
    [
        ("url,weight\n/a,7\n", True),
        ("url,size\n/a,\n", True),
        ("#Fields: cs-uri-stem sc-status\n/a 200\n", True),
        ('{"url": "/a", "status": 200}\n', True),
        ("url,size\n/a,7\n", False),
    ],
)
def test_warning_when_there_are_no_sizes(content, warns):
    result = command("fit", "-", stdin=content)
    assert (result.exit_code, "has no sizes" in result.stderr) == (0, warns)
