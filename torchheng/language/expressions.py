"""The meaning of expressions: names, sites, and sums over a network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import combinations
from math import pi, prod

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Scalar
from torchheng.errors import InputError, suggestion
from torchheng.language import arithmetic, sites
from torchheng.language.arithmetic import ONE, Matrix, Number, Value
from torchheng.language.syntax import Node

_SCALAR_FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh")
_COUPLINGS = {"dipolar": (-1.0, -1.0, 2.0), "heisenberg": (1.0, 1.0, 1.0), "ising": (0.0, 0.0, 1.0)}
_FUNCTIONS = (*_SCALAR_FUNCTIONS, *_COUPLINGS, "coupling", "dag", "proj", "sum")
_CONSTANTS = {"pi": Number(pi), "i": Number(1j)}

Indices = Mapping[str, int]


def is_reserved(name: str) -> bool:
    """Whether a user's parameter or operator cannot have this name."""
    numbered = sites.NUMBERED.fullmatch(name)
    return name in (*_CONSTANTS, "I", "j") or bool(numbered and numbered[1] not in ("H", "S", "T"))


@dataclass
class Scope:
    """What names mean. `network` lists the sites that `sum` runs over.

    With `frozen`, parameters stand for their nominal values. Evaluating records, in `members`,
    the sites of each member of a family of parameters, and in `qubit_like` whether a Pauli
    matrix stood on a qudit.
    """

    dims: Sequence[int] = ()
    network: Sequence[int] = ()
    parameters: Mapping[str, Number] = field(default_factory=dict)
    operators: dict[str, Node | Tensor] = field(default_factory=dict)
    frozen: bool = False
    members: dict[str, dict[str, tuple[int, ...]]] = field(default_factory=dict)
    qubit_like: bool = False
    _known: dict[str, Value | None] = field(default_factory=dict, init=False)

    def evaluate(self, node: Node, indices: Indices | None = None) -> Value:
        """The value of a tree, with `i` and `j` bound to sites by `indices`."""
        indices = indices or {}
        if node.kind == "number":
            return Number(node.value, node.dimension)
        if node.kind == "name":
            return self._name(node.text)
        if node.kind == "index":
            return self._indexed(
                node.text, tuple(self._site(child, indices) for child in node.children)
            )
        if node.kind == "call":
            return self._call(node, indices)
        values = (self.evaluate(child, indices) for child in node.children)
        if node.kind == "negate":
            return _negative(next(values))
        if node.kind == "power":
            return arithmetic.power(*values)
        total = next(values)
        for sign, value in zip(node.text[1:], values, strict=True):
            total = _OPERATIONS[sign](total, value)
        return total

    def _name(self, name: str) -> Value:
        if name in self.parameters:
            return self._parameter(name, ())
        if name in self.operators:
            return self._defined(name)
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if self.dims and name == "I":
            return arithmetic.as_matrix(ONE, prod(self.dims))
        if self.dims and (match := sites.NUMBERED.fullmatch(name)):
            return self._on_site(match[1], int(match[2]))
        if self.dims and name in sites.SITE_OPERATORS:
            raise InputError(f"{name} needs a site number, as in {name}1")
        if name.lower() in ("nan", "inf"):
            raise InputError(f"{name} is not a finite number")
        known = [
            *self.parameters,
            *self.operators,
            *(f"{n}{s + 1}" for n in sites.SITE_OPERATORS for s in range(len(self.dims))),
        ]
        raise InputError(f"unknown name {name!r}{suggestion(name, known)}")

    def _parameter(self, family: str, where: tuple[int, ...]) -> Number:
        nominal = self.parameters[family]
        name = f"{family}[{','.join(map(str, where))}]" if where else family
        members = self.members.setdefault(family, {})
        if any(len(other) != len(where) for other in members.values()):
            raise InputError(f"{family} is used with different numbers of site indices")
        members[name] = where
        return nominal if self.frozen else Number(Scalar.of(name), nominal.dimension)

    def _defined(self, name: str) -> Value:
        if name not in self._known:
            self._known[name], definition = None, self.operators[name]
            if isinstance(definition, Tensor) and len(definition) != prod(self.dims):
                raise InputError(
                    f"{name} has {len(definition)} rows, not {prod(self.dims)}; on one site, write {name}[1]"
                )
            self._known[name] = (
                Matrix({ONE: definition})
                if isinstance(definition, Tensor)
                else self.evaluate(definition)
            )
        if (value := self._known[name]) is None:
            raise InputError(f"{name} is defined in terms of itself")
        return value

    def _indexed(self, name: str, where: tuple[int, ...]) -> Value:
        if name in self.parameters:
            return self._parameter(name, tuple(sorted(where)))
        matrix = self.operators.get(name)
        if len(where) != 1 or not (isinstance(matrix, Tensor) or name in sites.SITE_OPERATORS):
            raise InputError(f"{name}[…] needs a parameter, or a one-site operator with one index")
        if not isinstance(matrix, Tensor):
            return self._on_site(name, where[0])
        if len(matrix) != self.dims[where[0] - 1]:
            raise InputError(
                f"{name} has {len(matrix)} rows, but site {where[0]} has {self.dims[where[0] - 1]} levels"
            )
        return Matrix({ONE: sites.embed(matrix, self.dims, where[0])})

    def _on_site(self, name: str, site: int) -> Matrix:
        d = sites.site_dimension(self.dims, site)
        self.qubit_like |= d > 2 and name in sites.QUBIT_GATES
        return Matrix({ONE: sites.embed(sites.site_operator(name, d), self.dims, site)})

    def _whole(self, node: Node, what: str) -> int:
        if node.kind != "number" or node.value != int(node.value.real):
            raise InputError(
                f"{what} must be a whole number"
                + (", or i or j inside sum(…)" if what == "a site" else "")
            )
        return int(node.value.real)

    def _site(self, node: Node, indices: Indices) -> int:
        site = (
            indices[node.text]
            if node.kind == "name" and node.text in indices
            else self._whole(node, "a site")
        )
        sites.site_dimension(self.dims, site)
        return site

    def _call(self, node: Node, indices: Indices) -> Value:
        name, arguments = node.text, node.children
        if name not in _FUNCTIONS:
            raise InputError(f"unknown function {name!r}{suggestion(name, _FUNCTIONS)}")
        counts = {"proj": (2, 3), "coupling": (5, 11)}.get(
            name, (2,) if name in _COUPLINGS else (1,)
        )
        if len(arguments) not in counts:
            raise InputError(
                f"{name} takes {' or '.join(map(str, counts))} arguments, got {len(arguments)}"
            )
        if name == "sum":
            return self._sum(arguments[0], indices)
        if name == "proj":
            return self._projector(
                self._site(arguments[0], indices),
                [self._whole(a, "a level") for a in arguments[1:]],
            )
        if len(arguments) > 1:
            weights = [self.evaluate(a, indices) for a in arguments[2:]] or [
                Number(w) for w in _COUPLINGS[name]
            ]
            return self._coupling(
                self._site(arguments[0], indices), self._site(arguments[1], indices), weights
            )
        value = self.evaluate(arguments[0], indices)
        return arithmetic.dagger(value) if name == "dag" else arithmetic.function(name, value)

    def _sum(self, body: Node, indices: Indices) -> Value:
        if indices:
            raise InputError("sums cannot be nested; one sum with both i and j runs over pairs")
        used = {node.text for node in body.walk() if node.kind == "name"}
        bindings = list(combinations(self.network, 2 if "j" in used else 1))
        if not bindings or not used & {"i", "j"}:
            raise InputError(
                "sum(…) runs over the sites i, as in sum(X[i]), or over the pairs i < j of two or more sites"
            )
        return reduce(
            arithmetic.add,
            (self.evaluate(body, dict(zip("ij", b, strict=False))) for b in bindings),
        )

    def _projector(self, site: int, levels: list[int]) -> Matrix:
        d = self.dims[site - 1]
        if max(levels) >= d:
            raise InputError(f"site {site} has the levels 0 to {d - 1}, not {max(levels)}")
        matrix = torch.zeros(d, d, dtype=torch.complex128)
        matrix[levels[0], levels[-1]] = 1
        return Matrix({ONE: sites.embed(matrix, self.dims, site)})

    def _coupling(self, first: int, second: int, weights: list[Value]) -> Value:
        """σ·D·σ with σ = 2S, from the diagonal of D or all nine entries."""
        if first == second:
            raise InputError("a coupling needs two different sites")
        axes = [(a, b) for a in "xyz" for b in "xyz" if a == b or len(weights) == 9]
        terms = [
            reduce(
                arithmetic.multiply,
                (
                    weight,
                    Number(4.0),
                    self._on_site(f"S{a}", first),
                    self._on_site(f"S{b}", second),
                ),
            )
            for (a, b), weight in zip(axes, weights, strict=True)
            if not weight.is_zero
        ]
        zero: Value = Number(0.0)
        return reduce(arithmetic.add, terms, zero)


def _negative(value: Value) -> Value:
    return arithmetic.multiply(Number(-1.0), value)


_OPERATIONS: dict[str, Callable[[Value, Value], Value]] = {
    "+": arithmetic.add,
    "-": lambda a, b: arithmetic.add(a, _negative(b)),
    "*": arithmetic.multiply,
    "/": arithmetic.divide,
}
