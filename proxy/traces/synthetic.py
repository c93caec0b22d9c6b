"""From `generate`'s flags, or from a fit, to a CSV file."""

import json
import sys
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO, Annotated, Any, BinaryIO

import numpy as np
from pydantic import BaseModel, Field, NonNegativeFloat, PositiveInt, ValidationError

from proxy.model.generator import MAX_SIZE, NO_KEY, Workload, generate, power_law
from proxy.model.request_model import RequestModel
from proxy.traces.compression import OPENERS

# The paper's workload (Psounis et al., section 3.1).
_DEFAULTS = {"objects": 10_000, "zipf": 0.5, "history": 100, "alpha_exponent": 0.5, "beta": 0.75}
_DEFAULT_REQUESTS = 100_000
_DEFAULT_SIZE_SIGMA = 1.5
_MAX_OBJECTS = 10**8
_MAX_FIT_BYTES = 64 * 1024 * 1024


class Fit(BaseModel, allow_inf_nan=False):
    """What is needed of the output of `fit --json`."""

    alpha: Annotated[list[NonNegativeFloat], Field(min_length=1)]
    popularity: Annotated[list[tuple[PositiveInt, PositiveInt]], Field(min_length=1)]
    median_size: PositiveInt = 1
    size_sigma: NonNegativeFloat = 0


def read_fit(file: BinaryIO) -> Fit:
    """Raises ValueError, with a message for the user."""
    try:
        fit = Fit.model_validate(json.loads(file.read(_MAX_FIT_BYTES)))
        if sum(fit.alpha) >= 1 or sum(objects for _, objects in fit.popularity) > _MAX_OBJECTS:
            raise ValueError("the αᵢ add up to 1 or more, or there are too many objects")
    except ValidationError as invalid:
        first = invalid.errors()[0]
        problem = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (ValueError, RecursionError) as error:
        problem = str(error)
    else:
        return fit
    raise ValueError(f"--from takes the output of `gammaproxy fit TRACE --json`, but {problem}")


def build_workload(given: Mapping[str, Any], fit: Fit | None) -> tuple[Workload, int]:
    """Also gives the number of requests. A flag overrides the fit. Raises ValueError."""
    values = {**_DEFAULTS, "requests": _DEFAULT_REQUESTS, "one_timers": 0.0, "links": 0.0}
    values |= {"drift": 0.0, "median_size": 1}
    values["size_sigma"] = _DEFAULT_SIZE_SIGMA if "median_size" in given else 0.0
    shape = popularity = None
    if fit is not None:
        counts = np.repeat(*np.array(fit.popularity, dtype=float).T.astype(np.int64))
        values |= {"requests": int(counts.sum()), "one_timers": (counts == 1).sum() / counts.sum()}
        values |= {"beta": 1 - sum(fit.alpha), "history": len(fit.alpha)}
        values |= {
            "median_size": fit.median_size,
            "size_sigma": fit.size_sigma or values["size_sigma"],
        }
        if any(fit.alpha) and not given.keys() & {"history", "alpha_exponent"}:
            shape = np.array(fit.alpha) / sum(fit.alpha)
        if counts.max() > 1 and not given.keys() & {"objects", "zipf"}:
            popularity = counts[counts > 1].astype(float)
    values |= given
    if shape is None:
        shape = power_law(int(values["history"]), values["alpha_exponent"])
    if popularity is None:
        popularity = power_law(int(values["objects"]), values["zipf"])
    for flag in given.keys() & {"links", "one_timers"}:
        if values[flag] > values["beta"]:
            raise ValueError(f"--{flag.replace('_', '-')} cannot be above β, {values['beta']:g}")
    workload = Workload(
        RequestModel(shape * (1 - values["beta"])),
        popularity,
        values["one_timers"],
        values["links"],
        values["drift"],
        min(int(values["median_size"]), MAX_SIZE),
        values["size_sigma"],
    )
    return workload, int(values["requests"])


def open_output(path: Path) -> AbstractContextManager[IO[str]]:
    if str(path) == "-":
        return nullcontext(sys.stdout)
    if compressor := OPENERS.get(path.suffix.lower()):
        return compressor(path, "wt")
    return path.open("w")


def write_trace(
    workload: Workload,
    length: int,
    rate: float,
    seed: int,
    file: IO[str],
    on_progress: Callable[[int], None] = lambda requests: None,
) -> None:
    file.write("time,key,size,referrer\n")
    written = 0
    for keys, sizes, referrers in generate(workload, length, np.random.default_rng(seed)):
        times = np.arange(written, written + len(keys)) / rate
        rows = zip(*(column.tolist() for column in (times, keys, sizes, referrers)), strict=True)
        file.write(
            "".join(
                f"{time:.3f},{key},{size},{'' if referrer == NO_KEY else referrer}\n"
                for time, key, size, referrer in rows
            )
        )
        written += len(keys)
        on_progress(len(keys))
    file.flush()
