"""What a market is: frozen, validated data. Imports nothing else of ours."""

from marketmodel.market.curve import Array, Curve
from marketmodel.market.demand import Demand
from marketmodel.market.distributions import Discrete, Distribution
from marketmodel.market.errors import InputError, InputWarning
from marketmodel.market.families import Exponential, Lomax, Normal, TwoSidedLomax, Uniform
from marketmodel.market.firms import Firm, Unit
from marketmodel.market.game import Game
from marketmodel.market.hourly import Hourly
from marketmodel.market.hours import Hours
from marketmodel.market.market import Market
from marketmodel.market.network import Line, Node
from marketmodel.market.pricing import Pricing
from marketmodel.market.private_costs import PrivateCosts
from marketmodel.market.technologies import Frontier, Technology

__all__ = [
    "Array",
    "Curve",
    "Demand",
    "Discrete",
    "Distribution",
    "Exponential",
    "Firm",
    "Frontier",
    "Game",
    "Hourly",
    "Hours",
    "InputError",
    "InputWarning",
    "Line",
    "Lomax",
    "Market",
    "Node",
    "Normal",
    "Pricing",
    "PrivateCosts",
    "Technology",
    "TwoSidedLomax",
    "Uniform",
    "Unit",
]
