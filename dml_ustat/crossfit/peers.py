"""Find the regressions with which a selecting learner shares its columns."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..learners.named import Chosen
from .step import Step
from .workers import Peer

_MOST_COLUMNS, _MOST_PEERS = 4, 8  # of one target, and in all; a union of more is mostly noise


def peers_of(
    name: str, steps: Mapping[str, Step], learners: Mapping[str, Chosen]
) -> tuple[Peer, ...]:
    """Return the known targets that selecting learners regress on this nuisance's features.

    Its own columns are among them. A regression that stands alone has none.
    """

    def selects(step: Step) -> bool:
        return step.role in learners and learners[step.role].selects

    own, peers, others = steps[name], list[Peer](), False
    if not selects(own) or own.computed.keys() - {"target"}:
        return ()
    for step in steps.values():
        known = not (step.computed or step.local or step.optional)
        columns = step.target.reshape(len(step.target), -1).T
        if known and selects(step) and len(columns) <= _MOST_COLUMNS and _alike(own, step):
            peers += [Peer(column, step.rows) for column in columns]
            others |= step is not own
    return tuple(peers) if others and len(peers) <= _MOST_PEERS else ()


def _alike(one: Step, other: Step) -> bool:
    pairs = [(getattr(one, p), getattr(other, p)) for p in ("features", "weights", "absorb")]
    return all(a is b or np.array_equal(a, b) for a, b in pairs)
