"""From a system to each node's step: the continuous gains, the schemes, and their stability."""

from duio.synthesis.continuous.description import Description as Description, describe as describe
from duio.synthesis.continuous.result import Gains as Gains, NodeGains as NodeGains
from duio.synthesis.continuous.structure import parts as parts
from duio.synthesis.continuous.synthesise import synthesise as synthesise, verify as verify
from duio.synthesis.sampled.discretise import (
    sampled_injection as sampled_injection,
    zero_order_hold as zero_order_hold,
)
