"""How requests are put to the tuner: as rows of a key, a size, a referrer and a time.

A row with a size is a request for a cacheable object. A row with a time is a request for a page,
which only policies that follow links hear of. It may be both.
"""

import struct
from math import nan

ROW = struct.Struct("=qqqd")
COLUMNS = [("key", "=i8"), ("size", "=i8"), ("referrer", "=i8"), ("time", "=f8")]
NO_SIZE = -1
NO_REFERRER = -1
NO_TIME = nan
