"""How a latent Gaussian model is described: parameters, latent effects, predictors and observations."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from app.stats.arrays import Floats, Indices
from app.stats.latent.cholesky import Envelope
from app.stats.latent.families import Family
from app.stats.latent.hyperpriors import LogPrior
from app.stats.latent.priors import Prior


@dataclass(frozen=True)
class Parameter:
    """`step` is about one standard error, for scaling the search. `log_prior` gives a value and a slope."""

    name: str
    start: float
    lower: float = -np.inf
    upper: float = np.inf
    step: float = 0.3
    log_prior: LogPrior | None = None


@dataclass(frozen=True, eq=False)
class Linear:
    """The values `design @ theta[parameters]`, one for each row."""

    design: Floats
    parameters: list[int]

    def at(self, theta: Floats) -> Floats:
        return self.design @ theta[self.parameters]

    def take(self, rows: Indices) -> "Linear":
        return Linear(self.design[rows], self.parameters)


@dataclass(frozen=True, eq=False)
class Term:
    """A latent effect's part in a predictor: `weights[i] @ latent[columns[i]]`, times any loading."""

    columns: Indices
    weights: Floats
    loading: Linear | None = None

    def at(self, latent: Floats) -> Floats:
        """The effect at each row, before any loading."""
        return np.einsum("ij,ij->i", self.weights, latent[self.columns])

    def scatter(self, values: Floats, size: int) -> Floats:
        """The transpose of `at`: each row's value shared among its latent variables."""
        return np.bincount(self.columns.ravel(), (self.weights * values[:, None]).ravel(), size).astype(float)

    def take(self, rows: Indices) -> "Term":
        return Term(self.columns[rows], self.weights[rows], self.loading and self.loading.take(rows))


@dataclass(frozen=True, eq=False)
class Predictor:
    """offset + X beta + A latent. No latent variable may appear twice in a row."""

    offset: Floats
    terms: list[Term]
    fixed: Linear | None = None

    def take(self, rows: Indices, offset: Floats | float = 0.0) -> "Predictor":
        terms = [term.take(rows) for term in self.terms]
        return Predictor(self.offset[rows] + offset, terms, self.fixed and self.fixed.take(rows))

    @cached_property
    def columns(self) -> Indices:
        return np.hstack([np.empty((len(self.offset), 0), np.int64), *(term.columns for term in self.terms)])

    def baseline(self, theta: Floats) -> Floats:
        return self.offset + self.fixed.at(theta) if self.fixed else self.offset

    def weights(self, theta: Floats) -> Floats:
        loaded = (t.weights * t.loading.at(theta)[:, None] if t.loading else t.weights for t in self.terms)
        return np.hstack([np.empty((len(self.offset), 0)), *loaded])

    def matrix(self, weights: Floats, size: int) -> sparse.csr_array:
        starts = np.arange(len(weights) + 1) * weights.shape[1]
        return sparse.csr_array((weights.ravel(), self.columns.ravel(), starts), (len(weights), size))

    def loaded_terms(self) -> list[tuple[Term, Linear, slice]]:
        """Each term that has a loading, with the loading and the term's place among `columns`."""
        ends = np.cumsum([term.columns.shape[1] for term in self.terms])
        return [
            (term, term.loading, slice(end - term.columns.shape[1], end))
            for term, end in zip(self.terms, ends, strict=True)
            if term.loading
        ]


@dataclass(frozen=True, eq=False)
class Observations:
    family: Family
    predictor: Predictor
    spread_parameter: int | None = None

    def spread(self, theta: Floats) -> float:
        return 0.0 if self.spread_parameter is None else float(theta[self.spread_parameter])


@dataclass
class ModelBuilder:
    """Hands out positions in the parameter and latent vectors. Spatial effects must be added first."""

    parameters: list[Parameter] = field(default_factory=list)
    priors: list[Prior] = field(default_factory=list)

    def parameter(self, parameter: Parameter) -> int:
        self.parameters.append(parameter)
        return len(self.parameters) - 1

    def effect(self, prior: Prior) -> int:
        """Add a latent effect, and return the position of its first variable."""
        self.priors.append(prior)
        return sum(earlier.size for earlier in self.priors[:-1])

    def build(self, observations: Sequence[Observations]) -> "Model":
        return Model(self.parameters, self.priors, observations)


class Model:
    """A model with its sparsity worked out: the ordering is found once and serves every factorisation."""

    def __init__(
        self, parameters: list[Parameter], priors: list[Prior], observations: Sequence[Observations]
    ) -> None:
        self.parameters, self.priors, self.observations = parameters, priors, observations
        self.size = sum(prior.size for prior in priors)
        which, rows, columns, values = _structure_entries(priors)
        count = int(which[-1]) + 1
        self._stacked = sparse.csr_array(
            (values, (which * self.size + rows, columns)), (count * self.size, self.size)
        )
        self.envelope = self._find_envelope(rows, columns)
        self.ranks = [self.envelope.ranks[block.predictor.columns] for block in observations]
        self._positions, entry = np.unique(self.envelope.positions(rows, columns), return_inverse=True)
        shape, lower = (len(self._positions), count), rows >= columns
        self._lower = sparse.csc_array((values[lower], (entry[lower], which[lower])), shape)
        self._both_halves = sparse.csr_array((values, (which, entry)), shape[::-1])

    def _find_envelope(self, rows: Indices, columns: Indices) -> Envelope:
        pattern = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (self.size, self.size))
        for block in self.observations:
            touched = block.predictor.matrix(np.ones(block.predictor.columns.shape), self.size)
            pattern = pattern + touched.T @ touched
        places = np.vstack([prior.places for prior in self.priors if prior.places is not None])
        return Envelope(pattern.tocsr()[: len(places), : len(places)], places, self.size - len(places))

    def index(self, name: str) -> int:
        return [parameter.name for parameter in self.parameters].index(name)

    def prior_entries(self, weights: Floats) -> Floats:
        """The prior precision, stored for factorising."""
        entries = self.envelope.zeros()
        entries[self._positions] = self._lower @ weights
        return entries

    def structure_products(self, latent: Floats) -> Floats:
        """S_j @ latent for every structure S_j, one in each row."""
        return (self._stacked @ latent).reshape(-1, self.size)

    def structure_traces(self, inverse: Floats) -> Floats:
        """trace(S_j @ inverse) for every structure S_j."""
        return self._both_halves @ inverse[self._positions]


def _structure_entries(priors: list[Prior]) -> tuple[Indices, Indices, Indices, Floats]:
    """The structure number, row, column and value of every entry, placed in the whole latent vector."""
    parts: list[tuple[Indices, Indices, Indices, Floats]] = []
    first = 0
    for prior in priors:
        for structure in prior.structures:
            entries = structure.tocoo()
            parts.append(
                (np.full(entries.nnz, len(parts)), entries.row + first, entries.col + first, entries.data)
            )
        first += prior.size
    which, rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    return which, rows, columns, values
