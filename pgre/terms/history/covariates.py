"""The effects' covariates at one step, from sparse tallies of the steps before it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import sparse

from pgre.graph.graph import Graph
from pgre.graph.risk import Cells
from pgre.models.effects import DECAYS, OPENING_EVENTS, SPARE_NEWCOMERS, Effect
from pgre.terms.history.ties import OneWay, Strangers, Tie
from pgre.terms.interface import Indices
from pgre.terms.past import Lapse, Tally, find

_SPANS = list(DECAYS)


class History(NamedTuple):
    """What the effects need of the earlier steps."""

    effects: tuple[Effect, ...]
    n_relations: int
    two_mode: bool
    alike: dict[str, Tie]
    # By relation and entity: its events as subject under each span, and then as object.
    roles: Tally
    # By pair, in both orders: its events in any relation and direction, and last those in order.
    pairs: Tally
    # The steps since each entity's last link, or infinity before any.
    since_last: Float[np.ndarray, " N"]

    @classmethod
    def empty(cls, effects: tuple[Effect, ...], graph: Graph) -> "History":
        decays, never = list(DECAYS.values()), np.full(graph.n_entities, np.inf)
        alike = {name: _same_value(values) for name, values in graph.attributes.items()}
        tallies = Tally.empty(2 * decays), Tally.empty([*decays, 1])
        two_mode = graph.is_object is not None
        return cls(effects, graph.n_relations, two_mode, alike, *tallies, never)

    def after(self, lapse: Lapse) -> "History":
        N, amount = len(self.since_last), lapse.decayed(self.pairs.decay[:-1])
        ends = np.concatenate([lapse.subject, lapse.object])
        others, age = np.concatenate([lapse.object, lapse.subject]), np.tile(lapse.age, 2)
        by_side = np.block([[amount, 0 * amount], [0 * amount, amount]])
        by_pair = np.block([[amount, lapse.events[:, None]], [amount, 0 * amount[:, :1]]])
        since_last = self.since_last + lapse.steps
        np.minimum.at(since_last, ends, age.astype(float))
        return self._replace(
            roles=self.roles.after(lapse.steps, np.tile(lapse.relation, 2) * N + ends, by_side),
            pairs=self.pairs.after(lapse.steps, ends * N + others, by_pair),
            since_last=since_last,
        )


class Profile(NamedTuple):
    """An amount for each entity, or else for each relation and entity that ``roles`` lists."""

    values: np.ndarray
    by_relation: bool


@dataclass(frozen=True, eq=False)
class Covariates:
    """Each is volume[r] · subject profile[r,i] · tie[i,j] · object profile[r,j]."""

    past: History
    cells: Cells
    # Whether subjects and objects have changed places.
    swapped: bool = False
    _profiles: dict[tuple[str, int], Profile] = field(default_factory=dict)
    _ties: dict[str, Tie] = field(default_factory=dict)

    def reversed(self) -> "Covariates":
        return replace(self, swapped=not self.swapped)

    def at(self, subject: Indices, relation: Indices, object_: Indices) -> Float[np.ndarray, "n F"]:
        values = self.ends(0, subject, relation) * self.ends(1, object_, relation)
        for name in {effect.tie for effect in self.past.effects if effect.tie}:
            tied = [effect.tie == name for effect in self.past.effects]
            values[:, tied] *= self.tie(name).at(subject, object_)[:, None]
        return values * self.volumes[relation]

    def ends(self, side: int, entity: Indices, relation: Indices) -> Float[np.ndarray, "n F"]:
        """Give each effect's profile of these subjects (side 0) or objects (side 1)."""
        N = len(self.past.since_last)
        position, known = find(self.past.roles.key, relation.astype(np.int64) * N + entity)
        values = np.zeros((len(self.past.effects), len(entity)))
        position, known = position[known], np.flatnonzero(known)
        for row, profile in zip(values, self.profiles(side), strict=True):
            if profile.by_relation:
                row[known] = profile.values[position]
            else:
                row[:] = profile.values[entity]
        return values.T

    @cached_property
    def totals(self) -> Float[np.ndarray, "R F"]:
        """Sum each covariate over the pairs at risk."""
        columns, (_, entity) = [], self._roles
        for effect, *profiles in zip(self.past.effects, *map(self.profiles, (0, 1)), strict=True):
            near, far = sorted(profiles, key=lambda profile: not profile.by_relation)
            if effect.tie:
                reach = self.tie(effect.tie).sums(self.cells, far.values)
                own = near.values * (reach[entity] if near.by_relation else reach)
                columns.append(self._sums(Profile(own, near.by_relation)))
            else:
                both = near.values * (far.values[entity] if near[1] > far[1] else far.values)
                own = self._sums(Profile(both, near.by_relation))
                columns.append(
                    self.cells.without_self_pairs(self._sums(near) * self._sums(far), own)
                )
        return np.column_stack(columns) * self.volumes

    @cached_property
    def volumes(self) -> Float[np.ndarray, "R F"]:
        named = {span: self._sums(Profile(self._degree(span, 0), True)) for span in _SPANS}
        overall = named["overall"]
        named["floor"] = overall + 0.1 * overall.mean() + 0.01
        named["part"] = overall / (overall.sum() or 1)
        named["opening"] = np.full_like(overall, 0 if overall.any() else OPENING_EVENTS)
        ones = np.ones_like(overall)
        return np.column_stack(
            [named.get(effect.volume or "", ones) for effect in self.past.effects]
        )

    def profiles(self, side: int) -> list[Profile]:
        side = 1 - side if self.swapped else side
        names = [effect.object if side else effect.subject for effect in self.past.effects]
        for name in names:
            if (name, side) not in self._profiles:
                self._profiles[name, side] = self._profile(name, side)
        return [self._profiles[name, side] for name in names]

    def tie(self, name: str) -> Tie:
        if name not in self._ties:
            self._ties[name] = self._tie(*name.split(" ", 1))
        return self._ties[name].turned if self.swapped else self._ties[name]

    def _tie(self, span: str, kind: str) -> Tie:
        if span == "same":
            return self.past.alike[kind]
        pairs, N, column = self.past.pairs, len(self.past.since_last), _SPANS.index(span)
        rate = pairs.count[:, column] * self._to_usual_step[column]
        row, other = np.divmod(pairs.key, N)
        starts = np.searchsorted(row, np.arange(N + 1))
        if kind == "strangers":
            return Strangers(sparse.csr_array(((rate > 0) * 1.0, other, starts), (N, N)))
        if kind == "unanswered":
            return OneWay(
                sparse.csr_array((rate * (pairs.count[:, -1] == 0), other, starts), (N, N))
            )
        if kind == "pair":
            return Tie(sparse.csr_array((rate, other, starts), (N, N)))
        root = np.sqrt(rate)
        shares = _ratio(root, np.bincount(row, root, N)[row])
        first, onward = (sparse.csr_array((each, other, starts), (N, N)) for each in (root, shares))
        return Tie(first, onward, onward) if self.past.two_mode else Tie(first, onward)

    def _profile(self, name: str, side: int) -> Profile:
        past, (relation, entity), (span, _, kind) = self.past, self._roles, name.partition(" ")
        present, N = (self.cells.objects if side else self.cells.subjects), len(past.since_last)
        if name == "one":
            return Profile(present.astype(float), False)
        if name == "taste":
            own = past.roles.count[:, side * len(_SPANS) + _SPANS.index("overall")]
            return Profile((present / (1 + np.bincount(entity, own, N)))[entity] * own, True)
        if name == "newcomer":
            new = present & np.isinf(past.since_last)
            return Profile(_ratio(new, new.sum() + SPARE_NEWCOMERS * present.sum()), False)
        if kind == "degree":
            degree = self._degree(span, side) * present[entity]
            return Profile(_ratio(degree, self._sums(Profile(degree, True))[relation]), True)
        amount: np.ndarray
        if kind == "activity":
            amount = np.bincount(entity, self._degree(span, 0) + self._degree(span, 1), N)
        elif name == "anyone":
            amount = np.ones(N)
        else:
            amount = 1 / (1 + past.since_last)
        return Profile(_ratio(amount * present, amount @ present), False)

    def _degree(self, span: str, side: int) -> np.ndarray:
        column = _SPANS.index(span)
        return self.past.roles.count[:, side * len(_SPANS) + column] * self._to_usual_step[column]

    @cached_property
    def _to_usual_step(self) -> np.ndarray:
        """Scale each span's counts to the mean volume, whose swings are the step scale's job."""
        roles, overall = self.past.roles, _SPANS.index("overall")
        totals = roles.count[:, : len(_SPANS)].sum(axis=0)
        return totals[overall] / max(roles.steps[overall], 1) / (1 + totals)

    def _sums(self, profile: Profile) -> Float[np.ndarray, " R"]:
        if profile.by_relation:
            return np.bincount(self._roles[0], profile.values, self.past.n_relations).astype(float)
        return np.full(self.past.n_relations, profile.values.sum())

    @cached_property
    def _roles(self) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(self.past.roles.key, len(self.past.since_last))


def _same_value(values: tuple[str | None, ...]) -> Tie:
    code, distinct = pd.factorize(np.array(values, object))
    known = np.flatnonzero(code >= 0)
    shape = len(values), max(len(distinct), 1)
    member = sparse.csr_array((np.ones(len(known)), (known, code[known])), shape)
    return Tie(member, member.T.tocsr())


def _ratio(amount: np.ndarray, total: np.ndarray | float) -> np.ndarray:
    return amount / np.where(total > 0, total, 1)
