"""The paper's continuous design: W, L, chi and gamma.

Ranks are decided in balanced units, and each independent block is designed alone, so that equal
blocks get equal gains and exact zeros between them. W* is the limit of W <- W + A (W ∩ Ker C) from
Im Bbar. An ordered Schur form adds the directions of the bad zeros, among them any that round-off
could move to the boundary.
"""
