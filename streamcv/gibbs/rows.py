"""From a sampler's states to rows: the targets, G and PG, the score, and the latent conditionals.

G is the entries of the smaller blocks. If one of B blocks is updated at random,

    PG = G + (E[G | rest] − G) / B,

as in Dellaportas and Kontoyiannis (2012), JRSS B 74, 133–161. G − PG has mean zero under any other
scan too. The blocks that are not coordinates of the score go to `gradients.learned.latent`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamcv.gibbs.conditionals import States, columns_of, entry_names, flat, naming
from streamcv.gibbs.families.base import Family, Smooth
from streamcv.gibbs.families.discrete import Categorical, SpikeSlab
from streamcv.gibbs.families.log_density import LogDensity
from streamcv.gibbs.score import Score
from streamcv.gibbs.structure import Structure
from streamcv.gradients.latent import MOST_RESIDUALS, Latent, LatentGroup, category_residuals
from streamcv.names import selected
from streamcv.state import Array, Block, Layout, controlled, limits

# A chain's state grows as the square of the entries in G, and the learned controls serve the rest.
# A convention, which takes in all of the paper's examples.
_MOST_CONTROLS = 64
# Each label with three to so many categories gets a target for the probability of each. More are
# likelier to be positions, such as a change point's. A convention.
_MOST_CATEGORIES = 10


class _Variable(NamedTuple):
    """A block, or the indicator that a block's entries have one `category`."""

    block: str
    category: int | None = None


class Rows:
    """`shapes` are those of a state's variables: the blocks, and then any derived values."""

    def __init__(
        self,
        structure: Structure,
        shapes: Mapping[str, tuple[int, ...]],
        select: Sequence[str],
        walkers: int,
    ) -> None:
        self.structure, self.score = structure, Score(structure)
        self._variables = {name: _Variable(name) for name in structure.kinds}
        reported = dict(shapes)
        for name, kind in structure.kinds.items():
            count = kind.family.categories if isinstance(kind.family, Categorical) else 0
            for category in range(count if 2 < count <= _MOST_CATEGORIES else 0):
                self._variables[key := f"P({name}={category})"] = _Variable(name, category)
                reported[key] = kind.shape
        self._columns, names = columns_of(reported), entry_names(reported)
        self._targets = np.array(selected(names, select))
        targets = tuple(names[index] for index in self._targets)

        self._in_g = self._blocks_in_g(len(targets))
        controls = tuple(entry_names({name: shapes[name] for name in self._in_g}))
        self.layout = Layout(targets, controls, bool(controls), walkers, self.score.coordinates)
        self._with_residuals = self._blocks_with_residuals()
        self._latent_entries: dict[str, Array] = {}
        self.latent = self._latent()

    def states(self, table: Array) -> States:
        """From a row of all the entries for each state."""
        return self.structure.typed(
            {
                name: table[:, self._columns[name]].reshape(len(table), *kind.shape)
                for name, kind in self.structure.kinds.items()
            }
        )

    def families(self, states: States) -> dict[str, Family]:
        found = {name: self.structure.conditionals(name, states) for name in states}
        for name, family in found.items():
            with naming(name):
                if type(family) is not type(first := self.structure.kinds[name].family):
                    raise ValueError(f"it was a {type(first).__name__}, and must stay one")
                family.check(states[name])
        return found

    def values(self, table: Array) -> Array:
        """The targets."""
        indicators = [
            table[:, self._columns[block]] == category
            for block, category in self._variables.values()
            if category is not None
        ]
        return np.hstack([table, *indicators])[:, self._targets]

    def block(self, table: Array, states: States, families: dict[str, Family]) -> Block:
        values, nothing = self.values(table), np.empty((len(table), 0))
        needed = {*self._in_g, *self._with_residuals, *self._latent_entries} & set(self._variables)
        moments = {name: _moments(self._variables[name], families) for name in needed}
        g = np.hstack([nothing, *(table[:, self._columns[name]] for name in self._in_g)])
        expected = np.hstack([nothing, *(moments[name][0] for name in self._in_g)])

        parts = [nothing]
        for (name, entries), group in zip(
            self._latent_entries.items(), self.latent.groups, strict=True
        ):
            if not group.conditional:
                parts += values[:, group.targets], np.zeros((len(table), len(entries)))
                continue
            family = families[self._variables[name].block]
            rest = family.marginal_parameters() if group.cdf else ()
            own = (*moments[name], *(flat(each, family.shape) for each in rest))
            parts += [each[:, entries] for each in own]
        residuals = [nothing]
        for name in self._with_residuals:
            residuals += _residuals(states[name], families[name], moments[name][0])
        parts.append(np.hstack(residuals)[:, : self.latent.residuals])
        # Whether a conditional has a mean depends only on the rest, so U = 0 there has mean zero.
        pg = g + np.where(np.isfinite(expected), expected - g, 0) / len(families)
        return Block(values, g, pg, *self.score.at(states, families), np.hstack(parts))

    def _blocks_in_g(self, targets: int) -> list[str]:
        kinds, chosen = self.structure.kinds, set()
        room = min(_MOST_CONTROLS, limits.MOST_UNASKED_PRODUCTS // targets)
        for name in sorted(kinds, key=lambda name: kinds[name].size):
            # It must not go by the states that were tried, or chains could differ in their G.
            if not isinstance(kinds[name].family, LogDensity) and kinds[name].size <= room:
                chosen.add(name)
                room -= kinds[name].size
        return [name for name in kinds if name in chosen]

    def _blocks_with_residuals(self) -> list[str]:
        """None are needed if the score has integrated out every block that it does not cover."""
        kinds = self.structure.kinds
        rest = [name for name in kinds if name not in self.score.smooth]
        covered = all(name in self.score.collapsed for name in rest) and self.score.smooth
        return [] if covered else [name for name in rest if kinds[name].has_mean]

    def _latent(self) -> Latent:
        kinds, groups = self.structure.kinds, []
        treated = controlled.treated_targets(self.layout.targets)
        columns = self._targets[treated]
        for name, own in self._columns.items():
            block = self._variables[name].block if name in self._variables else None
            known = block is not None and kinds[block].has_mean
            # With no score, any other target is regressed on the residuals as it stands.
            if self.score.smooth and (not known or block in self.score.smooth):
                continue
            if (inside := (own.start <= columns) & (columns < own.stop)).any():
                self._latent_entries[name] = columns[inside] - own.start
                groups.append(LatentGroup(treated[inside], conditional=known))
                if known and block and (cdf := type(family := kinds[block].family).cdf):
                    count = len(family.marginal_parameters())
                    groups[-1] = groups[-1]._replace(cdf=cdf, parameters=count)
        residuals = sum(
            part.shape[1]
            for name in self._with_residuals
            for part in _residuals(self.structure.tried[name], kinds[name].family, np.zeros(1))
        )
        discrete = not all(isinstance(kind.family, Smooth) for kind in kinds.values())
        return Latent(tuple(groups), min(residuals, MOST_RESIDUALS), discrete)


def _moments(variable: _Variable, families: dict[str, Family]) -> tuple[Array, Array]:
    family = families[variable.block]
    if isinstance(family, Categorical) and variable.category is not None:
        p = flat(family.probabilities[..., variable.category], family.shape)
        return p, p * (1 - p)
    mean, variance = family.moments()
    return flat(mean, family.shape), flat(variance, family.shape)


def _residuals(x: Array, family: Family, mean: Array) -> list[Array]:
    """Functions of a block less their conditional means. See `Latent.residuals` for their signs."""
    if isinstance(family, Categorical):
        found = category_residuals(x.ravel(), family.probabilities.reshape(x.size, -1))
        return [found.reshape(len(x), -1)]
    if isinstance(family, SpikeSlab):
        slab, included = family.parameters["mean"], (x != 0) - family.p
        parts = (x != 0) * (x - slab), included, included * slab.clip(0), included * (-slab).clip(0)
        return [flat(part, x.shape) for part in parts]
    return [x.reshape(len(x), -1) - mean]
