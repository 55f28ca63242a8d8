"""Publishing the chains that an adapter or a file reader holds."""

from streamcv.run import Outlet
from streamcv.state import Chain, Layout, limits
from streamcv.wire.address import checked
from streamcv.wire.endpoint import Place
from streamcv.wire.keys import Keys
from streamcv.wire.sending.outbox import Outbox
from streamcv.wire.sending.sender import Sender, close_all


class Forwarder(Outlet):
    publishes = True

    def __init__(self, address: str, keys: Keys | None) -> None:
        self._place = Place(checked(address, bind=False, protected=False), keys=keys)
        self._senders: list[Sender] = []

    def recorder(self, chain: Chain, burn_in: int) -> Outbox:
        limits.check_name(chain.name)
        self._senders.append(Sender([outbox := Outbox(chain, burn_in)], self._place))
        return outbox

    def check(self, layout: Layout) -> None:
        limits.check_layout(layout)

    def asked_to_stop(self) -> bool:
        return any(sender.should_stop for sender in self._senders)

    def close(self) -> None:
        close_all(self._senders)
