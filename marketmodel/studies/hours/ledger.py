"""The figures of each hour that was solved, from a fast path or from single results."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from marketmodel.auction.by_hour import HourlyBid, shortened
from marketmodel.auction.clearing import clearing_price
from marketmodel.auction.merit_orders import MeritOrders
from marketmodel.equilibrium.hours import Bids, JudgedHours
from marketmodel.market import Array, Curve, Market
from marketmodel.market.record import Document
from marketmodel.result import Result
from marketmodel.studies.auctions import settled_at_cost

_SPREAD = slice(5, None, 10)  # of a result's 200 prices, the 20 that stand for its hour


@dataclass(frozen=True, eq=False)
class Ledger:
    """Each array runs over the hours. The first five also run over the firms."""

    capacity: Array
    quantity: Array
    payment: Array
    cost: Array
    gain: Array
    value: Array
    unserved: Array
    shortage: Array
    rent: Array
    idle_price: Array  # for an hour in which nothing trades
    concentration: Array
    competitive_payment: Array  # under uniform pricing at cost, as is the next; NaN without cost curves
    competitive_quantity: Array
    price_mean: Array
    price_std: Array
    prices: Array  # equally likely prices paid within the hour

    @classmethod
    def joined(cls, parts: Sequence["Ledger"]) -> "Ledger":
        return cls(*(np.concatenate([getattr(part, key.name) for part in parts]) for key in fields(cls)))

    def reordered(self, hours: Sequence[int]) -> "Ledger":
        return Ledger(**{key: values[hours] for key, values in vars(self).items()})

    def to_text(self) -> Document:
        """Each array's shape and bytes. Digits would take far longer to write and to read."""
        return {
            key: [values.shape, base64.b64encode(values.astype("<f8").tobytes()).decode()]
            for key, values in vars(self).items()
        }

    @classmethod
    def from_text(cls, arrays: Document) -> "Ledger":
        return cls(
            **{
                key: np.frombuffer(base64.b64decode(text), "<f8").reshape(shape)
                for key, (shape, text) in arrays.items()
            }
        )

    @classmethod
    def of_records(cls, records: Sequence[Document]) -> "Ledger":
        return cls(*(np.array([own[key.name] for own in records], dtype=float) for key in fields(cls)))

    @classmethod
    def of_orders(cls, orders: MeritOrders, judged: JudgedHours) -> "Ledger":
        market, nothing, quantity = orders.market, np.zeros(len(orders)), judged.quantity.sum(axis=1)
        idle = np.where(judged.marginal_price > -np.inf, judged.marginal_price, orders.cost[:, 0]).clip(
            market.floor
        )
        price = np.where(quantity > 0, judged.payment.sum(axis=1) / np.where(quantity > 0, quantity, 1), idle)
        at_cost = orders.by_firm(orders.at_cost.sold)[:, :-1].sum(axis=1)
        return cls(
            orders.capacity,
            judged.quantity,
            judged.payment,
            judged.cost + orders.idle_cost,
            judged.gain,
            judged.value,
            judged.unserved,
            shortage=1.0 * (judged.unserved > 0),
            rent=nothing,
            idle_price=idle,
            concentration=concentration(market, orders.rows),
            competitive_payment=at_cost * np.nan_to_num(orders.at_cost.price, neginf=0.0),
            competitive_quantity=at_cost,
            price_mean=price,
            price_std=nothing,
            prices=price[:, None],
        )


def concentration(market: Market, rows: Array) -> Array:
    """The Herfindahl-Hirschman index of available capacity, up to 10,000. Each unit of a price taker stands alone."""
    units, strategic = market.unit_table, np.array([[firm.strategic] for firm in market.firms])
    sizes = units.available(rows)
    capacity = units.by_firm(sizes)
    total, squares = (
        capacity.sum(axis=0),
        np.where(strategic, capacity**2, units.by_firm(sizes**2)).sum(axis=0),
    )
    return 1e4 * squares / np.where(total > 0, total, 1) ** 2


def cost_curves(auction: Market) -> Sequence[Curve | None]:
    """Each firm's offer at cost, where that is one curve."""
    has_curves = not (auction.private_costs or auction.on_network)
    return auction.truthful_offers() if has_curves else [None] * len(auction.firms)


def record_of(market: Market, row: int, auction: Market, result: Result) -> Document:
    """One hour's result as plain data, which another process or a file can carry."""
    record: Document = {"status": result.status, "notes": list(result.notes), "solver": vars(result.solver)}
    if result.outcome is None or result.price_paid is None:
        return record
    outcome, paid, curves = result.outcome, result.price_paid, cost_curves(auction)
    bids: list[HourlyBid] = [
        shortened(firm.strategy, own) for firm, own in zip(result.firms, curves, strict=False)
    ]
    benchmark, idle = settled_at_cost(auction), auction.scale.origin
    if curves[0] is not None:
        supply = Curve.total(auction.truthful_offers())
        cleared = float(
            clearing_price(auction, supply.quantity, supply.price, auction.demand.level.exceeded(0.5))
        )
        idle = cleared if cleared > -np.inf else idle
    return record | {
        **{
            key: [getattr(firm, key) for firm in result.firms]
            for key in ("capacity", "quantity", "payment", "cost")
        },
        "gain": [firm.regret for firm in result.firms],
        "value": outcome.welfare + outcome.cost,
        "unserved": outcome.unserved,
        "shortage": paid.shortage_probability,
        "rent": outcome.congestion_rent,
        "idle_price": max(idle, auction.floor),
        "concentration": float(concentration(market, np.array([row]))[0]),
        "competitive_payment": benchmark and benchmark.payment,
        "competitive_quantity": benchmark and benchmark.quantity,
        "price_mean": paid.mean,
        "price_std": paid.std,
        "prices": paid.duration[_SPREAD],
        "unbounded": result.status == "approximate" and (result.regret or 0.0) <= auction.game.tolerance,
        "bids": bids,
        "details": {"market": result.details, "firms": [firm.details for firm in result.firms]},
    }


def bids_of(records: Sequence[Document]) -> Bids:
    return [list(own) for own in zip(*(record["bids"] for record in records), strict=True)]
