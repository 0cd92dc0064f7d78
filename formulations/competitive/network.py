"""Perfect competition on a network as a Pyomo block: dispatch and nodal prices, with no gap between their costs."""

import numpy as np
import pyomo.environ as pyo

from marketmodel.auction.levels import sample_levels
from marketmodel.auction.network.orders import Orders
from marketmodel.auction.network.sites import PlantSites
from marketmodel.auction.strategies import Strategy
from marketmodel.market import Market
from marketmodel.market.tolerances import AGREEMENT

from ..shared.curves.plant import values
from ..shared.network.duals import PriceBounds, add_feasibility, add_prices, left_over
from ..shared.network.flows import System, add_power_flow
from .solved_points import threaded

_STATES = 24
_FAR = 100  # times the highest price that a buyer pays: where prices are open, Ipopt needs some bound


def build(block: pyo.Block, market: Market) -> None:
    sites = PlantSites(market)
    block.system = system = System.of(
        Orders(sites, sites.at_cost()), sample_levels(market, market.game.grid or _STATES)
    )
    add_power_flow(block, system)
    reach = _FAR * max(
        1.0,
        *(level / system.scaled.slope for level in system.levels if system.scaled.slope),
        system.cap or 0.0,
    )
    add_prices(block, system, [PriceBounds.even(system, -reach, reach, reach)] * len(system.levels))
    add_feasibility(block, system)
    block.goal = pyo.Expression(expr=sum(left_over(block, system, s) for s in block.states))


def read(block: pyo.Block, market: Market) -> list[Strategy]:
    sites, system, states = PlantSites(market), block.system, len(block.states)
    dispatch = values(block.dispatch).reshape(states, -1) * market.scale.quantity
    price = system.scaled.real_price(values(block.price).reshape(states, -1))
    owner, offers = np.array([piece.owner for piece in system.pieces]), []
    for site, cost in enumerate(sites.at_cost()):
        sold = dispatch[:, owner == site].sum(axis=1)
        own = np.clip(price[:, sites.node[site]], market.floor, market.cap)
        order = np.argsort(sold / market.scale.quantity + own / market.scale.price)
        offers.append(threaded(cost, sold[order], own[order], AGREEMENT * market.scale.price))
    return [*sites.strategies(offers)]
