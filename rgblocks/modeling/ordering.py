"""Putting equations in dependency order, and solving the algebraic loops among them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import networkx as nx
import numpy as np
import sympy
from scipy.linalg import matrix_balance
from sympy.polys.matrices import DomainMatrix

from rgblocks.errors import DiagramError, SizeLimitError
from rgblocks.modeling.algebraic import Root, roots_of
from rgblocks.modeling.evaluation import evaluate
from rgblocks.modeling.expressions import (
    Command,
    Expr,
    External,
    Opaque,
    Parameter,
    Symbol,
    number,
    ordered_symbols,
)
from rgblocks.modeling.newton import MAX_UNKNOWNS
from rgblocks.modeling.system import Equation

_SINGULAR = "is singular: its gain is 1, so it has no single solution"


def in_dependency_order(
    equations: Mapping[Symbol, Equation], names: Mapping[Symbol, str]
) -> dict[Symbol, Equation]:
    """The same equations, each after those that it reads, with algebraic loops solved."""
    equations = dict(equations)
    while True:
        graph = nx.DiGraph()
        graph.add_nodes_from(equations)
        for symbol, equation in equations.items():
            graph.add_edges_from(
                (source, symbol) for source in ordered_symbols(equation.expr) if source in equations
            )
        try:
            return {symbol: equations[symbol] for symbol in nx.topological_sort(graph)}
        except nx.NetworkXUnfeasible:
            for component in nx.strongly_connected_components(graph):
                loop = ordered_symbols(*component)
                if len(loop) > 1 or graph.has_edge(loop[0], loop[0]):
                    cycle = [edge[0] for edge in nx.find_cycle(graph.subgraph(loop), loop[0])]
                    path = " -> ".join(names[symbol] for symbol in [*cycle, cycle[0]])
                    own = {symbol: equations[symbol] for symbol in loop}
                    equations.update(_solved(own, graph.subgraph(loop), path))


def _adjugate_and_determinant(matrix: sympy.Matrix) -> tuple[sympy.Matrix, Expr]:
    """By exact polynomial arithmetic: SymPy's general matrices take seconds on nine signals."""
    placeholders: dict[Expr, Symbol] = {}

    def polynomial(expr: Expr) -> Expr:
        if expr.is_Number:
            rational: Expr = sympy.Rational(expr)
            return rational
        if expr.is_Add or expr.is_Mul:
            return expr.func(*map(polynomial, expr.args))
        return placeholders.setdefault(expr, sympy.Symbol(f"g{len(placeholders)}"))

    exact = DomainMatrix.from_Matrix(matrix.applyfunc(polynomial))
    adjugate, determinant = exact.adj_det()
    originals = {symbol: expr for expr, symbol in placeholders.items()}
    return (
        adjugate.to_Matrix().xreplace(originals),
        exact.domain.to_sympy(determinant).xreplace(originals),
    )


def _torn(loop: Mapping[Symbol, Equation], graph: nx.DiGraph, path: str) -> dict[Symbol, Equation]:
    """Make unknowns of a few signals, from which the others follow by their own equations."""
    rest, torn = nx.DiGraph(graph), list[Symbol]()

    def merit(symbol: Symbol) -> tuple[bool, bool, int]:
        # A run locates the switches of an equation only if that stays as it is written.
        equation, paths = loop[symbol], rest.in_degree(symbol) * rest.out_degree(symbol)
        return equation.clock is not None, not equation.expr.has(Opaque), paths

    while not nx.is_directed_acyclic_graph(rest):
        parts = nx.strongly_connected_components(rest)
        cyclic = {s for part in parts for s in part if len(part) > 1 or rest.has_edge(s, s)}
        torn.append(max(ordered_symbols(*cyclic), key=merit))
        rest.remove_node(torn[-1])
        if len(torn) > MAX_UNKNOWNS:
            raise SizeLimitError(
                f"The nonlinear algebraic loop {path} has over {MAX_UNKNOWNS} unknowns. Break it"
                " with a state: a UnitDelay, an Integrator or a fast lag."
            )
    order = nx.lexicographical_topological_sort(rest, key=str)
    roots = roots_of(path, {s: loop[s].expr for s in torn}, {s: loop[s].expr for s in order})
    # Between ticks the continuous signals follow the held ones, so they keep their equations.
    return {
        symbol: dataclasses.replace(loop[symbol], expr=root)
        for symbol, root in roots.items()
        if loop[symbol].clock == loop[torn[0]].clock
    }


def _solved(
    loop: Mapping[Symbol, Equation], graph: nx.DiGraph, path: str
) -> dict[Symbol, Equation]:
    def refuse(why: str) -> DiagramError:
        return DiagramError(
            f"The algebraic loop {path} {why}. Break it with a state: a UnitDelay, an"
            " Integrator or a fast lag."
        )

    clocks = {equation.clock for equation in loop.values()} - {None}
    if len(clocks) > 1:
        raise refuse("runs on several clocks")
    unknowns = list(loop)
    right = sympy.Matrix([equation.expr for equation in loop.values()])
    if any(part.free_symbols & loop.keys() for part in right.atoms(External)):
        raise refuse(
            "passes through code that cannot be traced. If an output() there does not read all"
            " of its inputs, list those that it does in the block's `feedthrough`"
        )
    if right.has(Command):
        raise refuse("passes through the governor")
    if any(part.free_symbols & loop.keys() for part in right.atoms(Root)):
        raise refuse("passes through another that is not linear")
    if any(part.free_symbols & loop.keys() for part in right.atoms(Opaque)):
        return _torn(loop, graph, path)
    gain = right.jacobian(unknowns)
    if gain.free_symbols & loop.keys():
        return _torn(loop, graph, path)
    rest = right.xreplace(dict.fromkeys(unknowns, sympy.S.Zero))
    matrix = sympy.eye(len(unknowns)) - gain
    if all(isinstance(symbol, Parameter) for symbol in matrix.free_symbols):
        values = {symbol: symbol.nominal for symbol in matrix.free_symbols}
        numeric = np.array([evaluate(entry, values) for entry in matrix]).reshape(matrix.shape)
        # The eigenvalues of I - gain do not depend on the signals' units; its condition does.
        sizes = np.abs(np.linalg.eigvals(matrix_balance(numeric, permute=False)[0]))
        if sizes.min() < 1e-13 * max(sizes.max(), 1.0):
            raise refuse(_SINGULAR)
    if matrix.free_symbols:
        adjugate, determinant = _adjugate_and_determinant(matrix)
        if determinant == 0:
            raise refuse(_SINGULAR)
        solution = adjugate * rest / determinant
    else:
        solution = sympy.Matrix(np.linalg.inv(numeric)).applyfunc(lambda a: number(float(a))) * rest
    # Between ticks the continuous signals follow the held ones, so they keep their equations.
    return {
        symbol: dataclasses.replace(equation, expr=expr)
        for (symbol, equation), expr in zip(loop.items(), solution, strict=True)
        if equation.clock is not None or not clocks
    }
