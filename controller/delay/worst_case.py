"""The conservative model: each cell plans for all of its pattern to be transmitting."""

from controller.delay.cost import Cost, prices
from controller.delay.model import Evaluation, independent_queues
from controller.model.allocation import Allocation
from controller.model.compiled import Bools, Floats
from controller.model.network import Network
from controller.protocol.plan import DelayModelName


class WorstCase:
    name: DelayModelName = "worst-case"

    def evaluate(
        self, network: Network, allocation: Allocation, cost: Cost, always_on: Bools
    ) -> Evaluation:
        return independent_queues(cost, network.service_rates(allocation))

    def prices(
        self, network: Network, allocation: Allocation, cost: Cost, always_on: Bools
    ) -> Floats:
        flows, rate = network.flows, network.flow_rates(allocation)
        return rate * flows.prices(rate, prices(cost, flows.service_rates(rate)))


WORST_CASE = WorstCase()
