"""The history terms' rates at one step."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from pgre.terms.history.covariates import Covariates, Profile
from pgre.terms.history.words import describe
from pgre.terms.interface import Indices, Moment, Reason, TermOutlook
from pgre.terms.past import flushed, poisson_events


@dataclass(frozen=True, eq=False)
class HistoryOutlook(TermOutlook):
    moment: Moment
    covariates: Covariates
    weight: Float[np.ndarray, "S R F"]

    def rates(self, subject: Indices, relation: Indices, object_: Indices) -> np.ndarray:
        values = self.covariates.at(subject, relation, object_)
        return np.einsum("snf,nf->sn", self.weight[:, relation], values)

    def row_hazards(self, subject: int) -> Float[np.ndarray, "R S N"]:
        R = self.weight.shape[1]
        return self._rows(self.weight, np.full(R, subject), np.arange(R))

    def summed_rows(self, subject: Indices, relation: Indices) -> Float[np.ndarray, "n N"]:
        return self._rows(self.weight.sum(axis=0, keepdims=True), subject, relation)[:, 0]

    def summed_ceilings(self, objects: Indices) -> Float[np.ndarray, "N R"]:
        covariates, weight = self.covariates, self.weight.sum(axis=0) * self.covariates.volumes
        ceiling = np.zeros((len(weight), len(covariates.past.since_last)))
        for scale, effect, left, right in zip(weight.T, *self._effects, strict=True):
            tie = covariates.tie(effect.tie).ceilings() if effect.tie else 1
            if right.by_relation:
                scale = scale * covariates.matrix(right)[:, objects].max(axis=1).toarray().ravel()
            else:
                scale = scale * right.values[objects].max()
            ceiling += scale[:, None] * (tie * self._dense(left))
        return ceiling.T

    def totals(self) -> Float[np.ndarray, "S R"]:
        return np.einsum("srf,rf->sr", self.weight, self.covariates.totals)

    def events(self, rng: np.random.Generator, draws: Indices) -> Int[np.ndarray, "4 n"]:
        mass = (self.weight[draws] * self.covariates.totals).T
        effects, relation, draw = poisson_events(rng, mass)
        pairs, cells = np.zeros((2, len(draw)), int), self.moment.cells
        for number, (effect, *profiles) in enumerate(zip(*self._effects, strict=True)):
            if not len(own := np.flatnonzero(effects == number)):
                continue
            used, column = np.unique(relation[own], return_inverse=True)
            left, right = np.broadcast_arrays(*(self._dense(each, used) for each in profiles))
            column %= len(left)
            if not effect.tie:
                pairs[:, own] = cells.draw_pairs(rng, left.T, right.T, column)
                continue
            for each in range(len(left)):
                waiting = own[column == each]
                while len(waiting):
                    tie = self.covariates.tie(effect.tie)
                    pairs[:, waiting] = tie.draw(rng, left[each], right[each], len(waiting))
                    waiting = waiting[~cells.holds(*pairs[:, waiting])]
        return np.array([draw, relation, *pairs])

    def reversed(self) -> "HistoryOutlook":
        return replace(self, covariates=self.covariates.reversed())

    def reasons(self, subject: int, relation: int, object_: int) -> Iterator[Reason]:
        values = self.covariates.at(*np.array([[subject], [relation], [object_]]))[0]
        rates = values * self.weight[:, relation].sum(axis=0)
        for effect, rate in zip(self.covariates.past.effects, rates, strict=True):
            if rate > 0:
                detail = describe(effect, self.moment, self.covariates, subject, relation, object_)
                yield Reason(effect.term, detail, rate)

    def _rows(self, weight: np.ndarray, subject: Indices, relation: Indices) -> np.ndarray:
        """Score every object: each query's weights times the few distinct rows that it has."""
        covariates, (kinds, merge) = self.covariates, self._kinds
        left = covariates.ends(0, subject, relation) * covariates.volumes[relation]
        by_kind = flushed((weight[:, relation] * left).swapaxes(0, 1) @ merge)
        subjects, row = np.unique(subject, return_inverse=True)
        relations, column = np.unique(relation, return_inverse=True)
        ties = {tie: flushed(covariates.tie(tie).rows(subjects)) for tie, _ in kinds if tie}
        rights = [flushed(self._dense(right, relations)) for _, right in kinds]
        basis = np.array([right[0] for right in rights])
        scores = np.empty((*by_kind.shape[:2], basis.shape[1]), np.float32)
        for query in range(len(subject)):
            for out, (tie, profile), right in zip(basis, kinds, rights, strict=True):
                own = right[column[query] if profile.by_relation else 0]
                if tie:
                    np.multiply(own, ties[tie][row[query]], out=out)
                elif profile.by_relation:
                    out[:] = own
            np.matmul(by_kind[query], basis, out=scores[query])
        return scores

    def _dense(self, profile: Profile, relations: np.ndarray | slice = np.s_[:]) -> np.ndarray:
        """Give a profile's rows for these relations, or the one row that serves all."""
        if not profile.by_relation:
            return profile.values[None]
        matrix: sparse.csr_array = self.covariates.matrix(profile)
        return matrix[relations].toarray()

    @cached_property
    def _effects(self) -> tuple[tuple, list[Profile], list[Profile]]:
        return (
            self.covariates.past.effects,
            self.covariates.profiles(0),
            self.covariates.profiles(1),
        )

    @cached_property
    def _kinds(self) -> tuple[list[tuple[str | None, Profile]], Float[np.ndarray, "F kinds"]]:
        """Group the effects that have the same tie and the same profile of objects."""
        keys = [(effect.tie, id(right)) for effect, _, right in zip(*self._effects, strict=True)]
        firsts = [keys.index(key) for key in dict.fromkeys(keys)]
        merge = np.array([[key == keys[first] for first in firsts] for key in keys], float)
        return [(keys[first][0], self._effects[2][first]) for first in firsts], merge
