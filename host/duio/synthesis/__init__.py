"""The continuous design of the observer, and its output injection over one period."""

from duio.synthesis.design import synthesise
from duio.synthesis.result import Gains, NodeGains
from duio.synthesis.sampling import sampled_injection, zero_order_hold
from duio.synthesis.structure import parts

__all__ = ["Gains", "NodeGains", "parts", "sampled_injection", "synthesise", "zero_order_hold"]
