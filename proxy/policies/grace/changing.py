"""A graced policy whose order can be exchanged. What it holds, and each grace, stay as they are."""

import weakref

from proxy.policies.base import Key
from proxy.policies.grace.handover import Handover
from proxy.policies.grace.order import MakeOrder, Order
from proxy.policies.grace.policy import Graced


class Changing(Graced[Key]):
    _waiting: Order | None = None

    @property
    def newest(self) -> Order:
        return self._waiting or (self.order.new if isinstance(self.order, Handover) else self.order)

    def hand_to(self, make_order: MakeOrder) -> None:
        """It waits for a handover that is under way."""
        self._waiting = make_order(self._history)
        if not isinstance(self.order, Handover):
            self._hand_over()

    def _hand_over(self) -> None:
        if isinstance(self.order, Handover):
            self._go_by(self.order.new)
        if self._waiting is not None:
            new, self._waiting = self._waiting, None
            listed = len(self) - self._reprieve.count
            policy = weakref.proxy(self)  # As in `gauge`.
            self._go_by(
                Handover(self._history, self.order, new, listed, lambda: policy._hand_over())
            )
