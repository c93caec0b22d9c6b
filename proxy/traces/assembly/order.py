"""Puts requests oldest first, within each file and across files.

Logs are written as requests end, so their times are never quite in order. That much is kept.
"""

import re
from collections.abc import Iterable
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxy.traces.column import Column
from proxy.traces.trace import EARLIEST_DATE, Source

# A request is late if it is this many seconds older than one before it.
_MIN_LATENESS, _MAX_LATENESS = 60, 3600
_LATE_SHARE = 0.02
# Files that overlap by less than this share of the shorter one follow each other.
_OVERLAP = 0.01
_ROTATION = re.compile(r"\.(\d{1,3})(?:\.(?:gz|bz2|xz|zst))?$")

Columns = dict[str, Column]
Period = tuple[float, float]


def put_in_order(columns: Columns, sources: list[Source]) -> list[Source]:
    """Replaces the columns as needed, and gives the sources in their new order."""
    filled = sorted((source for source in sources if source.requests), key=_newness_by_name)
    periods = [_straighten(columns, source) for source in filled]
    dated = [(period, source) for period, source in zip(periods, filled, strict=True) if period]
    if len(dated) == len(filled):
        groups = _overlapping(dated)
    else:
        groups = [[source] for source in filled]
        for period, source in zip(periods, filled, strict=True):
            if period is None and len(filled) > 1:
                source.warnings.append(
                    "it has no times, so the files go by their rotation, or as given"
                )
    for source in (source for group in groups if len(group) > 1 for source in group):
        source.warnings.append("its times overlap another file's, so they are merged by time")
    ordered = [source for group in groups for source in group]
    if len(groups) < len(ordered) or ordered != sorted(ordered, key=lambda source: source.start):
        _rewrite(columns, groups)
    return ordered + [source for source in sources if not source.requests]


def period_of(chunks: Iterable[NDArray[Any]]) -> Period | None:
    earliest, latest = inf, -inf
    for times in chunks:
        earliest = float(np.fmin.reduce(times, initial=earliest))
        latest = float(np.fmax.reduce(times, initial=latest))
    return (earliest, latest) if earliest <= latest else None


def _newness_by_name(source: Source) -> int:
    match = _ROTATION.search(source.name)
    return -int(match[1]) if match else 1


def _straighten(columns: Columns, source: Source) -> Period | None:
    """Mends the order within one file."""
    column = columns.get("time")
    if column is None or not (period := period_of(column.chunks(source.start, source.stop))):
        return None
    lateness = min(max((period[1] - period[0]) / 4, _MIN_LATENESS), _MAX_LATENESS)
    rises, falls, late = _steps(column.chunks(source.start, source.stop), lateness)
    if falls > rises * (1 if late > _LATE_SHARE * source.requests else 3):
        _permute(columns, source, slice(None, None, -1))
        source.warnings.append("it is newest first, and is replayed from its end")
        *_, late = _steps(column.chunks(source.start, source.stop), lateness)
    if late > _LATE_SHARE * source.requests:
        if period[1] < EARLIEST_DATE:
            # Such a clock starts again where two traces were joined.
            source.warnings.append("its times are not in order; it is replayed as it stands")
        else:
            times = column.read(source.start, source.requests)
            known = np.maximum.accumulate(np.where(np.isnan(times), 0, np.arange(len(times))))
            _permute(columns, source, np.argsort(times[known], kind="stable"))
            source.warnings.append("its times are not in order, so its requests were sorted")
    return period


def _steps(chunks: Iterable[NDArray[Any]], lateness: float) -> tuple[int, int, int]:
    """How often the time rises and falls, and how many requests are late."""
    rises = falls = late = 0
    newest = -inf
    for chunk in chunks:
        if len(times := chunk[~np.isnan(chunk)]):
            steps, so_far = np.diff(times), np.maximum(np.maximum.accumulate(times), newest)
            rises += int(np.count_nonzero(steps > 0))
            falls += int(np.count_nonzero(steps < 0))
            late += int(np.count_nonzero(so_far - times > lateness))
            newest = so_far[-1]
    return rises, falls, late


def _permute(columns: Columns, source: Source, order: slice | NDArray[np.intp]) -> None:
    for column in columns.values():
        column.write(source.start, column.read(source.start, source.requests)[order])


def _overlapping(dated: list[tuple[Period, Source]]) -> list[list[Source]]:
    """Files of the same hours, as from several servers, are a group."""
    groups: list[list[Source]] = []
    began = ended = -inf
    for (earliest, latest), source in sorted(dated, key=lambda pair: pair[0]):
        if ended - earliest > _OVERLAP * min(latest - earliest, ended - began) and groups:
            groups[-1].append(source)
        else:
            groups.append([source])
            began = earliest
        ended = max(ended, latest)
    return groups


def _rewrite(columns: Columns, groups: list[list[Source]]) -> None:
    rewritten = {name: Column(column.dtype) for name, column in columns.items()}
    for group in groups:
        order = _merged(columns["time"], group) if len(group) > 1 else None
        for name, column in columns.items():
            if order is None:
                for chunk in column.chunks(group[0].start, group[0].stop):
                    rewritten[name].append(chunk)
            else:
                values = np.concatenate([column.read(each.start, each.requests) for each in group])
                rewritten[name].append(values[order])
    for column in columns.values():
        column.close()
    columns.update(rewritten)


def _merged(times: Column, group: list[Source]) -> NDArray[np.intp]:
    """By the latest time so far in each file, so that each keeps its own order."""
    clocks = [np.fmax.accumulate(times.read(each.start, each.requests)) for each in group]
    return np.argsort(np.nan_to_num(np.concatenate(clocks), copy=False), kind="stable")
