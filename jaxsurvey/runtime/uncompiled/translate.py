"""From a jaxpr to a `Routine`, without the calls that repeat others or that nothing needs."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np

from . import algebra, arithmetic, indexing
from .routine import Call, Nested, Routine, Scan, Slot, While

_RULES: dict[str, Callable[..., Any]] = arithmetic.RULES | indexing.RULES | algebra.RULES
# The work for each number of a call's largest array, where that is not 1.
_WORK = arithmetic.WORK | indexing.WORK | algebra.WORK
_WORK_OF_A_CALL = 4000
_MOST_NUMBERS = 2**23  # in an array that XLA might never have made
# Wrappers that mean something to a transformation alone, each with the name of what it wraps.
_WRAPPERS = {
    **dict.fromkeys(("jit", "remat2"), "jaxpr"),
    **dict.fromkeys(("closed_call", "eval_jaxpr", "custom_jvp_call"), "call_jaxpr"),
    "custom_vjp_call": "call_jaxpr",
    "custom_vmap_call": "call",
}
# Parameters that change no value, or that the result's shape and type already show.
_HINTS = {
    *("precision", "weak_type", "sharding", "out_sharding", "dtype"),
    *("unique_indices", "indices_are_sorted", "index_dtype", "is_stable", "sort_eigenvalues"),
    *("update_jaxpr", "update_consts", "conjugate_a", "accuracy", "unroll"),
}


def plain_jaxpr(traced: Any) -> Any:
    """That of `jax.jit(…).trace(…)`, in the operations that XLA would be given."""
    return getattr(traced, "lojax", traced).jaxpr


def translate(program: Any) -> Routine:
    """Raises `NotImplementedError` where a call that is needed has no rule."""
    draft, jaxpr = _Draft(), getattr(program, "jaxpr", program)
    if jaxpr.effects:  # Such as `jax.debug.print`, which no result needs.
        raise NotImplementedError(jaxpr.effects)
    inputs = [draft.slot(variable.aval) for variable in jaxpr.invars]
    outputs = draft.inline(program, inputs)
    needed, calls = {slot.place for slot in outputs}, []
    for equation, given, made in reversed(draft.equations):
        if any(slot.place in needed for slot in made):
            call = _call(equation, given, made)
            calls.append(call._replace(freed=tuple(set(call.inputs) - needed)))
            needed.update(call.inputs)
    return Routine(
        [constant if place in needed else None for place, constant in enumerate(draft.memory)],
        tuple(inputs),
        tuple(reversed(calls)),
        tuple(slot.place for slot in outputs),
        sum(call.work for call in calls) + _WORK_OF_A_CALL,
    )


class _Draft:
    def __init__(self) -> None:
        self.memory: list[Any] = []
        self.equations: list[tuple[Any, Sequence[Slot], Sequence[Slot]]] = []
        self._seen: dict[Hashable, Any] = {}

    def slot(self, about: Any, constant: Any = None) -> Slot:
        if not isinstance(getattr(about, "dtype", None), np.dtype):
            raise NotImplementedError(about)
        # A copy, since a constant may be a user's array that is changed later.
        self.memory.append(None if constant is None else np.array(constant, about.dtype))
        return Slot(len(self.memory) - 1, about.shape, about.dtype)

    def inline(self, program: Any, inputs: Sequence[Slot]) -> list[Slot]:
        jaxpr = getattr(program, "jaxpr", program)
        known = dict(zip(map(id, jaxpr.invars), inputs, strict=True))
        for variable, value in zip(jaxpr.constvars, getattr(program, "consts", ()), strict=True):
            known[id(variable)] = self.slot(variable.aval, value)

        def find(atom: Any) -> Slot:
            return known.get(id(atom)) or self._literal(atom)

        for equation in jaxpr.eqns:
            made = self._add(equation, [find(atom) for atom in equation.invars])
            known.update(zip(map(id, equation.outvars), made, strict=True))
        return [find(atom) for atom in jaxpr.outvars]

    def _literal(self, atom: Any) -> Slot:
        key = atom.aval.shape, atom.aval.dtype, np.asarray(atom.val).tobytes()
        if key not in self._seen:
            self._seen[key] = self.slot(atom.aval, atom.val)
        return self._seen[key]

    def _add(self, equation: Any, given: list[Slot]) -> Sequence[Slot]:
        name, params = equation.primitive.name, equation.params
        if name in _WRAPPERS:
            return self.inline(params[_WRAPPERS[name]], given)
        if name in ("stop_gradient", "copy", "optimization_barrier"):
            return given
        if name == "call_hi_primitive":  # From JAX 0.12: an operation made of plainer ones.
            whole = jax.jit(lambda *x: equation.primitive.bind(*x, **params))
            shapes = (jax.ShapeDtypeStruct(slot.shape, slot.dtype) for slot in given)
            return self.inline(plain_jaxpr(whole.trace(*shapes)), given)
        if name == "custom_linear_solve":
            sizes = params["const_lengths"]
            own = given[sizes.matvec + sizes.vecmat :][: sizes.solve]
            return self.inline(params["jaxprs"].solve, own + given[sum(sizes) :])
        key = name, tuple(params.items()), *(slot.place for slot in given)
        if key not in self._seen:
            self._seen[key] = [self.slot(variable.aval) for variable in equation.outvars]
            self.equations.append((equation, given, self._seen[key]))
        return self._seen[key]


def _call(equation: Any, given: Sequence[Slot], made: Sequence[Slot]) -> Call:
    name, params = equation.primitive.name, equation.params
    if any(slot.dtype.kind not in "biuf" for slot in given):
        raise NotImplementedError(equation)
    counted = made if name in indexing.READ_IN_PART else (*given, *made)
    numbers = max(math.prod(slot.shape) for slot in counted)
    if numbers > _MOST_NUMBERS:
        raise NotImplementedError(equation)
    function = _nested(name, params)
    work = _WORK_OF_A_CALL + (0 if function else _WORK.get(name, 1) * numbers)
    if name == "dot_general":
        work += algebra.product_work(given[0].shape, made[0].shape, params["dimension_numbers"])
    inputs, gives_list = tuple(slot.place for slot in given), equation.primitive.multiple_results
    return Call(function or _with_params(name, params), inputs, tuple(made), gives_list, work)


def _nested(name: str, params: dict[str, Any]) -> Nested | None:
    if name == "cond":
        return Nested(tuple(map(translate, params["branches"])))
    if name == "while":
        routines = translate(params["cond_jaxpr"]), translate(params["body_jaxpr"])
        return While(routines, (params["cond_nconsts"], params["body_nconsts"]))
    if name != "scan":
        return None
    if "ft_in" in params:
        fixed, carried, _ = (len(list(part)) for part in params["ft_in"].unpack())
    else:  # before JAX 0.11
        fixed, carried = params["num_consts"], params["num_carry"]
    turns = range(params["length"])[:: -1 if params["reverse"] else 1]
    return Scan((translate(params["jaxpr"]),), fixed, carried, turns)


def _with_params(name: str, params: dict[str, Any]) -> Callable[..., Any]:
    """A parameter that a later JAX adds may change the meaning, so it must be known or unset."""
    is_apply = name == "scatter" and params["update_jaxpr"] is not None  # `x.at[k].apply(f)`
    if name not in _RULES or is_apply:
        raise NotImplementedError(name, params)
    taken = _keywords(name)
    if any(params[key] is not None for key in params.keys() - taken - _HINTS):
        raise NotImplementedError(name, params)
    return (
        functools.partial(_RULES[name], **{k: params[k] for k in taken}) if taken else _RULES[name]
    )


@functools.cache
def _keywords(name: str) -> frozenset[str]:
    rule = _RULES[name]
    if isinstance(rule, np.ufunc):
        return frozenset()
    parameters = inspect.signature(rule).parameters.values()
    return frozenset(x.name for x in parameters if x.kind is x.KEYWORD_ONLY)
