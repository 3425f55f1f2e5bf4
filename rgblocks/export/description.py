"""A diagram as plain JSON data, and back. Reading one imports nothing and evaluates no text."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from rgblocks.errors import FileError
from rgblocks.export.stored import plain_number
from rgblocks.modeling.block import Block
from rgblocks.modeling.diagram import BlockGraph, Inport, Outport, StatedConstraint, Subsystem, Wire
from rgblocks.modeling.expressions import Expr, Parameter, number
from rgblocks.modeling.operations import OPERATIONS, operation_of
from rgblocks.modeling.signals import OPERATORS, Formula, PortName, Term
from rgblocks.modeling.tracing import Scalar
from rgblocks.modeling.uncertain import Uncertain, as_array
from rgblocks.sets.polyhedron import Polyhedron

Json: TypeAlias = "bool | int | float | str | Sequence[Json] | Mapping[str, Json] | None"

LIBRARY = "rgblocks.blocks"
_STORED_OPERATIONS = {operation.stored_name: operation for operation in OPERATIONS.values()}
_STRUCTURAL = {kind.__name__: kind for kind in (Formula, Inport, Outport, Subsystem)}


def describe(diagram: BlockGraph) -> dict[str, Json]:
    return {
        "name": diagram.name,
        "blocks": {name: describe_block(block) for name, block in diagram.blocks.items()},
        "wires": [
            {
                "from": [wire.source.block, wire.source.port, encode(wire.source_index)],
                "to": [wire.target.block, wire.target.port, encode(wire.target_index)],
            }
            for wire in diagram.wires
        ],
        "constraints": {
            name: {key: encode(value) for key, value in vars(limit).items()}
            for name, limit in diagram.constraints.items()
        },
    }


def describe_block(block: Block) -> dict[str, Json]:
    kind = type(block)
    ours = kind.__module__.startswith(f"{LIBRARY}.") or kind in _STRUCTURAL.values()
    # An argument that earlier releases lack is left out while unused, so their files still match.
    fields = getattr(kind, "__dataclass_fields__", {}).values()
    unused = {f.name: encode(f.default) for f in fields if f.metadata.get("stored_if_given")}
    given = {name: encode(value) for name, value in block.arguments.items()}
    arguments = {name: value for name, value in given.items() if value != unused.get(name, ...)}
    return {"class": kind.__name__, "library": ours, "arguments": arguments}


def encode(value: object) -> Json:
    """Plain values stand as they are; anything else is a one-key object that says what it is."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, np.bool_ | numbers.Integral):
        return bool(value) if isinstance(value, np.bool_) else int(value)
    if isinstance(value, numbers.Real):
        plain = plain_number(float(value))
        return {"float": plain} if isinstance(plain, str) else plain
    if isinstance(value, Scalar):
        return _encode_expression(value.expr)
    if isinstance(value, np.ndarray):
        return {"array": [list(value.shape), encode(value.ravel().tolist())]}
    if isinstance(value, list | range):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": encode(list(value))}
    if isinstance(value, Mapping):
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, slice):
        return {"slice": encode([value.start, value.stop, value.step])}
    if isinstance(value, PortName):
        return {"port": [value.block, value.port]}
    if isinstance(value, Term):
        return {"term": [value.operator, *map(encode, value.operands)]}
    if isinstance(value, Polyhedron):
        return {"polyhedron": encode([value.H, value.h])}
    if isinstance(value, BlockGraph):
        return {"diagram": describe(value)}
    # An instance must not be mistaken for its class, which the user's file may import too.
    return {"code": getattr(value, "__name__", f"a {type(value).__name__}")}


def _encode_expression(expr: Expr) -> Json:
    if isinstance(expr, Parameter):
        return {"uncertain": [expr.name, expr.nominal, expr.lower, expr.upper]}
    if not expr.args:
        return encode(float(expr))
    return {"expression": [operation_of(expr).stored_name, *map(_encode_expression, expr.args)]}


class NeedsCodeError(FileError):
    """A description names a class or function of the user's."""


class Rebuilder:
    """Makes blocks of `library`'s classes. The user's own come from the names in `code`."""

    def __init__(
        self,
        diagram_class: type[BlockGraph],
        library: Mapping[str, type[Block]],
        code: Mapping[str, object] | None = None,
    ) -> None:
        self._diagram_class, self._code = diagram_class, code
        self._library = {**library, **_STRUCTURAL}
        self._built: BlockGraph | None = None

    def diagram(self, data: Mapping[str, Any], prefix: str = "") -> BlockGraph:
        diagram = self._diagram_class(data["name"])
        for name, block in data["blocks"].items():
            diagram.add(name, self.block(block, prefix + name))
        for wire in data["wires"]:
            ends = [wire["from"], wire["to"]]
            for block, port, _ in ends:
                diagram[block][port]
            source, target = (PortName(block, port) for block, port, _ in ends)
            diagram.add_wire(Wire(source, target, *(self.decode(end[2]) for end in ends)))
        for name, limit in data["constraints"].items():
            diagram.constraints[name] = StatedConstraint(
                **{k: self.decode(v) for k, v in limit.items()}
            )
        return diagram

    def block(self, data: Mapping[str, Any], name: str) -> Block:
        arguments, complete = {}, True
        for key, value in data["arguments"].items():
            try:
                arguments[key] = self.decode(value, f"{name}.")
            except NeedsCodeError:
                if data["class"] == "Subsystem":
                    raise
                complete = False
        kind = self._library[data["class"]] if data["library"] else self._named(data["class"])
        if complete and isinstance(kind, type) and issubclass(kind, Block):
            return kind(**arguments)
        return self._from_build(name, data["class"]).with_arguments(**arguments)

    def decode(self, value: object, prefix: str = "") -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        ((tag, body),) = value.items()
        if tag == "diagram":
            return self.diagram(body, prefix)
        if tag == "code":
            if not callable(found := self._named(body)):
                raise NeedsCodeError(f"It needs your function {body!r}. {_REMEDY}")
            return found
        parts = self.decode(body)
        match tag:
            case "float":
                return float(parts)
            case "array":
                traced = any(isinstance(item, Scalar) for item in parts[1])
                return (as_array(parts[1], "") if traced else np.array(parts[1])).reshape(parts[0])
            case "tuple":
                return tuple(parts)
            case "dict":
                return dict(parts)
            case "slice":
                return slice(*parts)
            case "port":
                return PortName(*parts)
            case "term" if parts[0] in OPERATORS:
                return Term(parts[0], tuple(parts[1:]))
            case "polyhedron":
                return Polyhedron(*parts)
            case "uncertain":
                return Uncertain(parts[1], lower=parts[2], upper=parts[3], name=parts[0])
            case "expression" if parts[0] in _STORED_OPERATIONS:
                operands = (p.expr if isinstance(p, Scalar) else number(p) for p in parts[1:])
                return Scalar(_STORED_OPERATIONS[parts[0]].symbolic(*operands))
        raise ValueError(f"it holds an unknown kind of value, {tag!r}")

    def _named(self, name: str) -> object:
        """A class or function that the user's file defines or imports, but none of a library's."""
        found = (self._code or {}).get(name)
        return found if getattr(found, "__name__", None) == name else None

    def _from_build(self, name: str, kind: str) -> Block:
        """Lambdas and local classes cannot be looked up, so the file's build() supplies them."""
        build = (self._code or {}).get("build")
        if not callable(build):
            raise NeedsCodeError(f"Block {name!r} ({kind}) needs your own code. {_REMEDY}")
        self._built = self._built or build()
        return self._built.block(name)


_REMEDY = "Name the file that defines it, or whose build() makes it, with --code FILE (code=)."
