"""Subspaces and poles in the user's own names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from duio.model import Array
from duio.synthesis.continuous.result import Gains
from duio.synthesis.continuous.structure import cut, pieces
from duio.synthesis.continuous.subspaces import echelon, span

LONGEST_SUM = 4
"""The terms of a combination that are spelt out."""
_UNEVEN = 1000.0
"""The ratio of weights beyond which a sum counts as uneven."""


@dataclass(frozen=True)
class Description:
    """What one node can and cannot do, ready to print."""

    alone: tuple[str, ...]
    """The states, and combinations of states, that it recovers without its neighbours."""
    needs_neighbours: tuple[str, ...]
    """Every state that it does not recover alone."""
    not_identifiable: tuple[str, ...]
    """The unknown inputs that Bbar does not tell apart."""
    slow_poles: tuple[str, ...]
    """The fixed poles that are slower than `decay`, and so limit its convergence."""


def describe(gains: Gains, node: int) -> Description:
    """Describe a node's design by the names of its states and inputs."""
    gains = gains.at_node(node)
    system, own = gains.system, gains.nodes[0]
    states, unknown = system.plant.states, system.unknown(0)
    slow = (p for p in own.fixed_poles if system.rate_of(p) < system.decay)
    return Description(
        alone=combinations(own.P.T * gains.scale[:, None], 1 / gains.scale, states, np.inf),
        needs_neighbours=tuple(states[k] for k in np.flatnonzero(own.W.any(axis=1))),
        not_identifiable=tuple(
            system.plant.inputs[k]
            for k, ok in zip(unknown, own.identifiable, strict=True)
            if not ok
        ),
        slow_poles=tuple(filter(None, map(_pole, slow))),
    )


def combinations(
    columns: Array, scale: Array, names: Sequence[str], uneven: float = _UNEVEN
) -> tuple[str, ...]:
    """Short sums that span the balanced `columns`, once their rows are multiplied by `scale`.

    One whose weights differ by more than the factor `uneven` is given by its main states.
    """
    sums = []
    for piece in pieces(np.zeros((len(names),) * 2), columns):
        states = piece.states
        if piece.columns[0].size:
            for weights in echelon(span(cut(columns, states, piece.columns[0]))).T:
                sums.append(_sum(weights, scale[states], [names[k] for k in states], uneven))
    return tuple(sums)


def _sum(weights: Array, scale: Array, names: Sequence[str], uneven: float) -> str:
    present = np.flatnonzero(np.abs(weights) > 1e-8)
    shown = np.sort(present[np.argsort(-np.abs(weights[present]), kind="stable")[:LONGEST_SUM]])
    factors = weights[shown] * scale[shown]
    if np.abs(factors).max() > uneven * np.abs(factors).min():
        # Such weights mostly reflect units, so name the states that matter in balanced ones.
        main = [
            names[k] for k in present.tolist() if abs(weights[k]) >= 0.1 * np.abs(weights).max()
        ]
        return (
            f"{main[0]} (mostly)" if len(main) == 1 else f"a mix of {'/'.join(main[:LONGEST_SUM])}"
        )
    text: str = names[shown[0]]
    for k, factor in zip(shown[1:], factors[1:] / factors[0], strict=True):
        size = f"{abs(factor):.3g} "
        text += f" {'-' if factor < 0 else '+'} {'' if size == '1 ' else size}{names[k]}"
    return text + (f" + {len(present) - len(shown)} more" if len(present) > len(shown) else "")


def _pole(pole: complex) -> str:
    """A real pole, or a pair by its upper member. The lower member gives no text."""
    if abs(pole.imag) <= 1e-4 * abs(pole.real):
        return f"{pole.real:.4g}"
    return f"{pole.real:.4g} +/- {pole.imag:.4g}j" if pole.imag > 0 else ""
