"""The continuous design of the observer, and its output injection over one period."""

from duio.synthesis.continuous.description import Description, describe
from duio.synthesis.continuous.result import Gains, NodeGains
from duio.synthesis.continuous.structure import parts
from duio.synthesis.continuous.synthesise import synthesise, verify
from duio.synthesis.sampled.discretise import sampled_injection, zero_order_hold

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
