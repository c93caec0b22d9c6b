"""γ(S)-LRU as Psounis et al. define it in section 3.2, on a plain list.

Positions run from 1, the next victim, to K. A newcomer enters at ⌈γK⌉, and a request moves an
object from `pos` to `pos + ⌈γ(K − pos)⌉`. Each step costs O(K): this is the oracle that
`GammaLru` is checked against, written to be obviously right.
"""

from collections.abc import Iterator
from math import ceil

from proxy.policies.base import Cost, Key
from proxy.policies.curves import FlatCurve
from proxy.policies.plain import PlainPolicy


class ExactGammaLru(PlainPolicy[Key]):
    def __init__(self, capacity: int, curve: FlatCurve) -> None:
        super().__init__(capacity)
        self._curve = curve
        self._bottom_up: list[Key] = []

    def accepts(self, size: int) -> bool:
        return size <= self._curve.largest

    def ranking(self) -> Iterator[list[Key]]:
        yield self._bottom_up[::-1]

    def access(self, key: Key) -> None:
        position = self._bottom_up.index(key) + 1
        step = ceil(self._curve.gamma(self._sizes[key]) * (len(self) - position))
        del self._bottom_up[position - 1]
        self._bottom_up.insert(position + step - 1, key)

    def _insert(self, key: Key, size: int, cost: Cost) -> None:
        position = ceil(self._curve.gamma_of_newcomer(size) * len(self))
        self._bottom_up.insert(position - 1, key)

    def _insert_lowest(self, key: Key, size: int, state: bytes) -> None:
        self._curve.gamma_of_newcomer(size)
        self._bottom_up.insert(0, key)

    def _delete(self, key: Key) -> None:
        self._bottom_up.remove(key)

    def _pop_victim(self) -> Key:
        return self._bottom_up.pop(0)
