"""Whether LRU would hold a key, from one number for each: the epoch of its last request.

An epoch ends when a small share of the capacity has been requested in it. LRU holds the last
epochs, as many as fit. A request is near if LRU would have hit, and otherwise far.
"""

EPOCH = 1 / 64
MAX_EPOCHS = 4096


class Yardstick:
    def __init__(self) -> None:
        self.epoch = 0
        self.horizon = 0
        """The first epoch that LRU holds."""
        # For each epoch from `_first` on, the room of the keys that were last requested in it.
        self._shares = [0.0]
        self._first = 0
        self._total = 0.0

    def renew(self, epoch: int, share: float) -> int:
        """Move a key from an earlier epoch to the current one, which is returned."""
        shares, current = self._shares, self.epoch
        if epoch >= self.horizon:
            shares[epoch - self._first if epoch > self._first else 0] -= share
        else:
            self._total += share
        shares[-1] += share
        if shares[-1] >= EPOCH:
            self.epoch += 1
            shares.append(0.0)
            if len(shares) > MAX_EPOCHS:
                shares[:2] = [shares[0] + shares[1]]
                self._first += 1
        # Half an epoch of slack, since on average LRU holds half of the one at its end.
        while self._total > 1 + EPOCH / 2 and len(shares) > 1:
            self._total -= shares.pop(0)
            self.horizon = self._first = self._first + 1
        return current

    def copy(self) -> "Yardstick":
        twin = Yardstick()
        vars(twin).update(vars(self), _shares=self._shares.copy())
        return twin
