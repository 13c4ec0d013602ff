"""The meaning of expressions: names, sites, and sums over a network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from math import pi, prod

from torch import Tensor

from torchheng import units
from torchheng.algebra.symbolic import Scalar
from torchheng.errors import InputError
from torchheng.language import arithmetic, functions, gates, hints, site_index, sites
from torchheng.language.arithmetic import ONE, Matrix, Number, Value
from torchheng.language.network import Bonds
from torchheng.language.syntax import Node
from torchheng.system.terms import TIME

_CONSTANTS = {"pi": Number(pi), "i": Number(1j)}
_OPERATIONS: dict[str, Callable[[Value, Value], Value]] = {
    "+": arithmetic.add,
    "-": arithmetic.subtract,
    "*": arithmetic.multiply,
    "/": arithmetic.divide,
}
# Names such as H0, S1 and T2 are too common in physics to forbid. A user's own hide these gates.
_GATES_THAT_MAY_BE_HIDDEN = ("H", "S", "T")

Indices = Mapping[str, int]
"""The sites, counted from 1, that `i` and `j` stand for."""


def is_reserved(name: str) -> bool:
    """Whether a user's parameter or operator cannot have this name."""
    if name in _CONSTANTS or name in ("I", "j"):
        return True
    numbered = sites.NUMBERED.fullmatch(name)
    return numbered is not None and numbered[1] not in _GATES_THAT_MAY_BE_HIDDEN


@dataclass
class Scope:
    """What names mean.

    Attributes:
        dims: The levels of each site. Without any, no operator on a site has a meaning.
        network: The sites that `sum` runs over, counted from 1.
        bonds: Their species, and the weight of each pair.
        parameters: The nominal value of each family of parameters, in SI units.
        operators: The user's definitions, as trees or as square matrices.
        frozen: Whether parameters stand for their nominal values.
        used_on: Filled in by evaluating. For a one-site operator's name, the sites it stood on.
            A projector on a site's last level counts as "top".
        has_time: Whether `t` is the time since the pulse began, unless the user has that name.
        uncertain: The families that have a law.
        trainable: The families that training may move.
        members: Filled in by evaluating. For each family, the sites of each member that was used,
            such as `{"d": {"d[1,2]": (1, 2)}}`.
        qubit_like: Set by evaluating, if a qubit operator such as X stood on a qudit.
        in_gate: Whether a gate is being read. There X, CNOT or Rx(θ) without a site is a matrix on
            that many qubits, whatever `dims` is.
        doubts: Added to by evaluating: a message for each thing that is valid but unlikely.
    """

    dims: Sequence[int] = ()
    network: Sequence[int] = ()
    parameters: Mapping[str, Number] = field(default_factory=dict)
    operators: dict[str, Node | Tensor] = field(default_factory=dict)
    frozen: bool = False
    members: dict[str, dict[str, tuple[int, ...]]] = field(default_factory=dict)
    qubit_like: bool = False
    in_gate: bool = field(default=False, kw_only=True)
    used_on: dict[str, set[int]] = field(default_factory=dict, kw_only=True)
    has_time: bool = field(default=False, kw_only=True)
    uncertain: frozenset[str] = field(default=frozenset(), kw_only=True)
    trainable: frozenset[str] = field(default=frozenset(), kw_only=True)
    doubts: list[str] = field(default_factory=list, kw_only=True)
    bonds: Bonds = field(default_factory=Bonds, kw_only=True)
    # The weight of each pair that a sum has run over. Copies of this scope share the record.
    summed: dict[frozenset[int], float] = field(default_factory=dict, kw_only=True)
    # The values of `operators` so far. None marks one that is still being worked out.
    _known: dict[str, Value | None] = field(default_factory=dict, init=False)

    def evaluate(self, node: Node, indices: Indices | None = None) -> Value:
        """The value of a tree, with `i` and `j` bound to sites by `indices`.

        A pair has the weight that it had in a sum, so that a wanted coupling shares its sign.
        """
        if indices:
            return self._over_sites(node, [indices])
        return self._value(node, {})

    def _value(self, node: Node, indices: Indices) -> Value:
        if node.kind == "number":
            return Number(node.value, node.dimension)
        if node.kind == "name" and node.text in indices:
            return Number(float(indices[node.text]))
        if node.kind == "name":
            return self._name(node.text)
        if node.kind == "index":
            where = tuple(self._site(child, indices) for child in node.children)
            return self._indexed(node.text, where)
        if node.kind == "call":
            return self._call(node, indices)
        if node.kind == "rows":
            entries = [self._value(child, indices) for child in node.children]
            return arithmetic.from_entries(entries, rows=int(node.value.real))

        # Lazily, so that a long sum holds the matrices of only one summand at a time.
        operands = (self._value(child, indices) for child in node.children)
        if node.kind == "negate":
            return self._negative(node.children[0], next(operands))
        if node.kind == "power":
            if node.children[0].text == "i" and "i" not in indices:
                self.doubts.append("i is √−1 here; it is a site's number only within sum(…)")
            return arithmetic.power(*operands)
        # What remains is a sum or a product, taken from left to right.
        total = next(operands)
        for symbol, operand in zip(node.text[1:], operands, strict=True):
            total = _OPERATIONS[symbol](total, operand)
        return total

    def _is_declared(self, name: str) -> bool:
        return name in self.parameters or name in self.operators

    def _negative(self, node: Node, value: Value) -> Value:
        # −X90 is how qubit labs write the opposite rotation. As a sign it would be a global phase.
        if gates.is_fixed_rotation(node.text) and not self._is_declared(node.text):
            return arithmetic.dagger(value)
        return arithmetic.negative(value)

    def _name(self, name: str) -> Value:
        if name in self.parameters:
            return self._parameter(name, ())
        if name in self.operators:
            return self._defined(name)
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name == "t" and self.has_time:
            return Number(Scalar.of(TIME), units.TIME)
        if self.in_gate and name == "I":
            # A number stands for that multiple of the identity, on however many levels.
            return ONE
        if self.in_gate and (gate := gates.named(name)):
            return self._gate(gate, name, ())
        if self.dims and name == "I":
            return arithmetic.as_matrix(ONE, prod(self.dims))
        if self.dims and (numbered := sites.NUMBERED.fullmatch(name)):
            return self._on_site(numbered[1], int(numbered[2]))
        declared = [*self.parameters, *self.operators]
        if self.in_gate:
            raise InputError(hints.unknown_gate(name, declared))
        raise InputError(hints.unknown_name(name, declared, len(self.dims)))

    def _gate(self, gate: Matrix, name: str, where: tuple[int, ...]) -> Matrix:
        """A qubit gate on the sites `where`, or without any, as it is."""
        if where:
            self.qubit_like |= any(self.dims[site - 1] > 2 for site in where)
            return gates.on_sites(gate, name, self.dims, where)
        if not self.in_gate:
            raise InputError(f"outside a gate, {name}(…) needs its site, as in Rx(pi/2, 1)")
        self.qubit_like = True
        return gate

    def _parameter(self, family: str, where: tuple[int, ...]) -> Number:
        """The member of a family on the sites `where`. A plain parameter has no sites."""
        name = family
        if where:
            # A pair has one value, so d[2,1] is d[1,2].
            subscript = ",".join(map(str, sorted(where)))
            name = f"{family}[{subscript}]"
        members = self.members.setdefault(family, {})
        if any(len(other) != len(where) for other in members.values()):
            raise InputError(f"{family} is used with different numbers of site indices")
        members.setdefault(name, where)
        nominal = self.parameters[family]
        if self.frozen:
            return nominal
        return Number(Scalar.of(name), nominal.dimension)

    def _defined(self, name: str) -> Value:
        """One of the user's operators, worked out on its first use."""
        if name not in self._known:
            self._known[name] = None
            definition = self.operators[name]
            if matrix := self._listed(name):
                self._known[name] = self._on_all_sites(name, matrix)
            elif isinstance(definition, Node):
                self._known[name] = self.evaluate(definition)
        value = self._known[name]
        if value is None:
            raise InputError(f"{name} is defined in terms of itself")
        return value

    def _listed(self, name: str) -> Matrix | None:
        """The user's operator of this name, if it was given entry by entry."""
        definition = self.operators.get(name)
        if isinstance(definition, Tensor):
            return Matrix({ONE: definition})
        if definition is None or definition.kind != "rows":
            return None
        return arithmetic.as_matrix(self.evaluate(definition), 1)

    def _on_all_sites(self, name: str, matrix: Matrix) -> Matrix:
        levels = prod(self.dims)
        if matrix.order != levels:
            raise InputError(
                f"{name} has {matrix.order} rows, not {levels}; on one site, write {name}[1]"
            )
        return matrix

    def _indexed(self, name: str, where: tuple[int, ...]) -> Value:
        """name[sites]: a member of a family, or a one-site operator put on a site."""
        if name in self.parameters:
            return self._parameter(name, self.bonds.ordered(where))
        matrix = self._listed(name)
        is_operator = matrix is not None or name in sites.SITE_OPERATORS
        # Not sx[1], which is more often a spin operator or a Pauli matrix than the gate SX.
        hint = "" if self.in_gate and name.isupper() else hints.other_spelling(name, "[…]")
        gate = gates.named(name) if self.in_gate and not self._is_declared(name) else None
        if gate and not is_operator and not hint:
            return self._gate(gate, name, where)
        if len(where) != 1 or not is_operator:
            reason = f"{name}[…] needs a parameter, or a one-site operator with one index"
            raise InputError(reason + hint)
        site = where[0]
        if matrix is None:
            return self._on_site(name, site)
        levels = self.dims[site - 1]
        if matrix.order != levels:
            raise InputError(f"{name} has {matrix.order} rows, but site {site} has {levels} levels")
        return Matrix({c: sites.embed(part, self.dims, site) for c, part in matrix.terms.items()})

    def _on_site(self, name: str, site: int) -> Matrix:
        if self.in_gate and name in ("X", "Y", "Z") and site > max(len(self.dims), 9):
            raise InputError(f"there is no site {site}; for a rotation, write R{name}({site} deg)")
        is_qudit = sites.site_dimension(self.dims, site) > 2
        if is_qudit and name in sites.QUBIT_GATES:
            self.qubit_like = True
        self._note(name, site)
        return functions.named_operator(self.dims, name, site)

    def _note(self, name: str, *where: int) -> None:
        self.used_on.setdefault(name, set()).update(where)

    def _site(self, node: Node, indices: Indices) -> int:
        """The site that a number or an index stands for, which must exist."""
        if node.kind == "name" and node.text in indices:
            site = indices[node.text]
        else:
            site = _whole(node, "a site must be a whole number, or i or j inside sum(…)")
        sites.site_dimension(self.dims, site)
        return site

    def _call(self, node: Node, indices: Indices) -> Value:
        name = node.text
        arguments = node.children
        if call := gates.rotation_call(node):
            axes, angle, places = call
            where = tuple(self._site(place, indices) for place in places)
            return self._gate(gates.rotation(axes, self._value(angle, indices)), name, where)
        functions.require_valid_call(name, len(arguments))
        if name == "sum":
            return self._sum(arguments[0], self.bonds.named(arguments[1:]), indices)
        if name == "site":
            return Number(float(self._site(arguments[0], indices)))
        if name == "proj":
            site = self._site(arguments[0], indices)
            levels = [_whole(level, "a level must be a whole number") for level in arguments[1:]]
            if max(levels) == self.dims[site - 1] - 1:
                self._note("top", site)
            return functions.projector(self.dims, site, levels)
        if name == "coupling" or name in functions.NAMED_COUPLINGS:
            return self._coupling(name, arguments, indices)
        argument = arguments[0]
        if name == "exp" and site_index.in_a_sum(argument):
            argument = self._as_rotation(argument, indices)
        value = self._value(argument, indices)
        if name == "dag":
            return arithmetic.dagger(value)
        return arithmetic.function(name, value)

    def _coupling(self, name: str, arguments: Sequence[Node], indices: Indices) -> Value:
        weights: list[Value]
        if name == "coupling":
            weights = [self._value(argument, indices) for argument in arguments[2:]]
        else:
            weights = [Number(weight) for weight in functions.NAMED_COUPLINGS[name]]
        first = self._site(arguments[0], indices)
        second = self._site(arguments[1], indices)
        self._note("Sz", first, second)
        return functions.coupling(self.dims, first, second, weights)

    def _sum(self, body: Node, species: Sequence[str], indices: Indices) -> Value:
        """Σ over the network's sites i, or over its bonds (i, j) if the body uses j."""
        if indices:
            raise InputError("sums cannot be nested; one sum with both i and j runs over pairs")
        used = {node.text for node in body.walk() if node.kind == "name"}
        if used.isdisjoint({"i", "j"}) or len(self.network) < (2 if "j" in used else 1):
            raise InputError(
                "sum(…) runs over the sites i, as in sum(X[i]), "
                "or over the pairs i < j of two or more sites"
            )
        if "j" not in used:
            chosen = self.bonds.sites(self.network, species)
            return self._over_sites(body, [{"i": i} for i in chosen])
        pairs = self.bonds.pairs(self.network, species)
        if not pairs:
            self.doubts.append("a sum over pairs is zero, since no such pair is coupled")
            return Number(0.0)
        self.summed.update({frozenset(pair): self.bonds.weight(*pair) for pair in pairs})
        return self._over_sites(body, [{"i": i, "j": j} for i, j in pairs])

    def _over_sites(self, body: Node, bindings: Sequence[Indices]) -> Value:
        """The sum of `body` over the bindings, once it is clear what a bare `i` in it means."""
        if site_index.has_bare_i(body) and not self._i_is_a_weight(body, bindings):
            if not self._i_is_imaginary(body, bindings):
                raise site_index.ambiguous()
            body = self._with_imaginary_i(body)
        return self._total(body, bindings)

    def _as_rotation(self, exponent: Node, indices: Indices) -> Node:
        """The reading of a bare `i` under which exp(sum(…)) is a rotation, if only one is."""
        as_number = site_index.is_anti_hermitian(self._trial(exponent, [indices]))
        imaginary = self._trial(site_index.with_imaginary_i(exponent), [indices])
        if as_number == site_index.is_anti_hermitian(imaginary):
            raise site_index.ambiguous()
        return exponent if as_number else self._with_imaginary_i(exponent)

    def _with_imaginary_i(self, node: Node) -> Node:
        self.doubts.append("i is read as √−1 where it indexes nothing; write 1i there")
        return site_index.with_imaginary_i(node)

    def _i_is_imaginary(self, body: Node, bindings: Sequence[Indices]) -> bool:
        """Whether only √−1 makes a phase, a Hamiltonian, or a ladder as in X[i] + i * Y[i]."""
        if site_index.only_in_phases(body):
            return True
        as_number = self._trial(body, bindings)
        imaginary = self._trial(site_index.with_imaginary_i(body), bindings)
        kinds = (site_index.is_hermitian, site_index.is_ladder)
        return any(is_kind(imaginary) and not is_kind(as_number) for is_kind in kinds)

    def _i_is_a_weight(self, body: Node, bindings: Sequence[Indices]) -> bool:
        """Whether a bare `i` only scales a Hermitian operator, as in a field gradient."""
        for factor in site_index.factors(body):
            if not site_index.has_bare_i(factor):
                continue
            if isinstance(self._value(factor, bindings[0]), Matrix):
                return False
        return site_index.is_hermitian(self._trial(body, bindings))

    def _trial(self, body: Node, bindings: Sequence[Indices]) -> Value:
        # Not frozen, since a nominal value of zero would make any operator Hermitian.
        return replace(self, frozen=False, members={}, doubts=[])._total(body, bindings)

    def _total(self, body: Node, bindings: Sequence[Indices]) -> Value:
        summands = (self._weighted(body, binding) for binding in bindings)
        return reduce(arithmetic.add, summands)

    def _weighted(self, body: Node, indices: Indices) -> Value:
        value = self._value(body, indices)
        weight = self.summed.get(frozenset(indices.values()), 1.0)
        return value if weight == 1 else arithmetic.multiply(Number(weight), value)


def _whole(node: Node, complaint: str) -> int:
    """A whole number that is written out, not computed."""
    whole = int(node.value.real)
    if node.kind != "number" or node.value != whole:
        raise InputError(complaint)
    return whole
