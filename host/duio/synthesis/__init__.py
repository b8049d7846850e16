"""The continuous design of the observer, and its output injection over one period."""

from duio.synthesis.design import synthesise, verify
from duio.synthesis.result import Gains, NodeGains
from duio.synthesis.sampling import sampled_injection, zero_order_hold
from duio.synthesis.structure import parts
from duio.synthesis.words import Description, describe

__all__ = [
    "Description",
    "Gains",
    "NodeGains",
    "describe",
    "parts",
    "sampled_injection",
    "synthesise",
    "verify",
    "zero_order_hold",
]
