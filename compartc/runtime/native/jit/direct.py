"""Translates a generated kernel to LLVM without numba, whose import alone takes far longer.

Kernels use a small part of Python: assignments, `if`, `while`, `for` over a `range`, arithmetic
and the functions of `formulas`. Each has the meaning that numba gives it. Anything else raises
`Untranslatable`, and is left to numba.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from llvmlite import ir

from compartc.runtime.native.jit.formulas import FORMULAS
from compartc.runtime.native.jit.target import ENTRY, FAST_MATH
from compartc.runtime.native.jit.values import F64, I64, Value

_BOOL = ir.IntType(1)
# (work, scalars, table, first lane, end lane, part)
_KERNEL = ir.FunctionType(ir.VoidType(), [F64.as_pointer()] * 2 + [I64.as_pointer()] + [I64] * 3)
_LETTERS = {"r": F64, "c": _BOOL}
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul"}
_BITWISE = {ast.BitAnd: "and_", ast.BitOr: "or_", ast.BitXor: "xor"}
_RELATIONS = {
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
}  # fmt: skip
_TAKE_FLAGS = {"fadd", "fsub", "fmul", "fdiv", "fcmp"}
# No name in Python can be this.
_COUNTER = "loop {}"

# The LLVM value of each variable that is set, with one type, on every way to some place.
_Variables = dict[str, Any]


class Untranslatable(Exception):
    """The source is outside the part of Python that is covered here."""


def translate(source: str, namespace: Mapping[str, object]) -> str:
    """The LLVM, not yet optimised, of the one function in `source`. No name of its own is in it."""
    (definition,) = ast.parse(source).body
    assert isinstance(definition, ast.FunctionDef)
    module = ir.Module()
    function = ir.Function(module, _KERNEL, ENTRY)
    names = [argument.arg for argument in definition.args.args]
    local = {*names, *_assigned(definition.body)}
    translator = _Translator(
        function, dict(zip(names, function.args, strict=True)), local, namespace
    )
    translator.run(definition.body)
    translator.builder.ret_void()
    for instruction in (each for block in function.blocks for each in block.instructions):
        if instruction.opname in _TAKE_FLAGS:
            instruction.flags.extend(FAST_MATH)
        elif instruction.opname == "call":
            instruction.fastmath.update(FAST_MATH)
    return str(module)


def _assigned(body: Sequence[ast.AST]) -> set[str]:
    names = (node for each in body for node in ast.walk(each) if isinstance(node, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


class _Translator:
    def __init__(
        self, function: Any, variables: _Variables, local: set[str], namespace: Mapping[str, object]
    ) -> None:
        self.builder = ir.IRBuilder(function.append_basic_block())
        self._variables, self._local, self._namespace = variables, local, namespace

    def run(self, body: Sequence[ast.stmt]) -> None:
        for statement in body:
            match statement:
                case ast.Pass():
                    pass
                case ast.Assign([ast.Tuple(targets)], ast.Tuple(items)):
                    for target, value in zip(targets, list(map(self._value, items)), strict=True):
                        self._assign(target, value)
                case ast.Assign([target], item):
                    self._assign(target, self._value(item))
                case ast.AugAssign(target, operator, item):
                    self._assign(target, self._value(ast.BinOp(target, operator, item)))
                case ast.If(test, yes, no):
                    self._choose(self._value(test, _BOOL), yes, no)
                case ast.While(test, inner, []):
                    self._while(test, inner)
                case ast.For(ast.Name(name), ast.Call(ast.Name("range"), ends, []), inner, []):
                    self._count(name, ends, inner)
                case _:
                    raise Untranslatable(ast.unparse(statement))

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Name):
            self._variables[target.id] = value
        else:
            address = self._address(target)
            self.builder.store(self._converted(value, address.type.pointee), address)

    def _choose(self, test: Any, *branches: Sequence[ast.stmt]) -> None:
        builder, before, ends = self.builder, self._variables, []
        *starts, after = (builder.append_basic_block() for _ in range(3))
        builder.cbranch(test, *starts)
        for start, body in zip(starts, branches, strict=True):
            builder.position_at_end(start)
            self._variables = dict(before)
            self.run(body)
            ends.append((self._variables, builder.block))
            builder.branch(after)
        builder.position_at_end(after)
        (first, one), (second, other) = ends
        self._variables = {}
        for name, value in first.items():
            if second.get(name) is value:
                self._variables[name] = value
            elif name in second and second[name].type == value.type:
                self._variables[name] = merged = builder.phi(value.type)
                merged.add_incoming(value, one)
                merged.add_incoming(second[name], other)

    def _while(self, test: ast.expr, body: Sequence[ast.stmt]) -> None:
        self._loop(_assigned(body), lambda: self._value(test, _BOOL), lambda: self.run(body))

    def _count(self, name: str, ends: Sequence[ast.expr], body: Sequence[ast.stmt]) -> None:
        if len(ends) not in (1, 2) or "range" in self._local:
            raise Untranslatable("range")
        *_, first, end = ir.Constant(I64, 0), *(self._value(each, I64) for each in ends)
        counter = _COUNTER.format(len(self.builder.function.blocks))
        self._variables[counter] = first

        def turn() -> None:
            self._variables[name] = count = self._variables[counter]
            self.run(body)
            self._variables[counter] = self.builder.add(count, ir.Constant(I64, 1), flags=["nsw"])

        changed = {name, counter, *_assigned(body)}
        self._loop(
            changed, lambda: self.builder.icmp_signed("<", self._variables[counter], end), turn
        )
        del self._variables[counter]

    def _loop(self, changed: set[str], test: Callable[[], Any], turn: Callable[[], None]) -> None:
        builder, entry = self.builder, self.builder.block
        head, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        carried = {}
        for name, value in self._variables.items():
            if name in changed:
                carried[name] = builder.phi(value.type)
                carried[name].add_incoming(value, entry)
        at_head = self._variables | carried
        self._variables = dict(at_head)
        builder.cbranch(test(), body, after)
        builder.position_at_end(body)
        turn()
        for name, merged in carried.items():
            if name not in self._variables or self._variables[name].type != merged.type:
                raise Untranslatable(f"`{name}` changes its type in a loop")
            merged.add_incoming(self._variables[name], builder.block)
        builder.branch(head)
        builder.position_at_end(after)
        self._variables = at_head

    def _value(self, node: ast.expr, kind: Any = None) -> Any:
        value = self._evaluated(node)
        return value if kind is None else self._converted(value, kind)

    def _evaluated(self, node: ast.expr) -> Any:
        builder = self.builder
        match node:
            case ast.Name(name) if name in self._variables:
                return self._variables[name]
            case ast.Name(name) if name not in self._local:
                return _literal(self._namespace.get(name))
            case ast.Constant(number):
                return _literal(number)
            case ast.Subscript():
                return builder.load(self._address(node))
            case ast.UnaryOp(ast.USub(), operand):
                (value,) = self._alike(operand)
                return (
                    builder.fneg(value, flags=FAST_MATH)
                    if value.type == F64
                    else builder.neg(value)
                )
            case ast.BinOp(left, ast.Div(), right):
                return builder.fdiv(self._value(left, F64), self._value(right, F64))
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                pair, name = self._alike(left, right), _ARITHMETIC[type(operator)]
                if pair[0].type == F64:
                    return getattr(builder, f"f{name}")(*pair)
                return getattr(builder, name)(*pair, flags=["nsw"])
            case ast.BinOp(left, operator, right) if type(operator) in _BITWISE:
                pair = [self._value(left), self._value(right)]
                if pair[0].type == pair[1].type and pair[0].type in (_BOOL, I64):
                    return getattr(builder, _BITWISE[type(operator)])(*pair)
            case ast.BinOp(left, ast.RShift(), ast.Constant(int(bits))) if 0 <= bits < 64:
                return builder.ashr(self._value(left, I64), ir.Constant(I64, bits))
            case ast.Compare(left, [relation], [right]) if type(relation) in _RELATIONS:
                pair, sign = self._alike(left, right), _RELATIONS[type(relation)]
                # NaN differs from everything, and is in no other relation.
                on_floats = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
                return (on_floats if pair[0].type == F64 else builder.icmp_signed)(sign, *pair)
            case ast.Call(ast.Name(name), arguments, []) if name not in self._local:
                return self._call(name, arguments)
        raise Untranslatable(ast.unparse(node))

    def _call(self, name: str, arguments: Sequence[ast.expr]) -> Any:
        if name == "int" and len(arguments) == 1:
            (value,) = self._alike(*arguments)
            return self.builder.fptosi(value, I64) if value.type == F64 else value
        letters, formula = FORMULAS.get(name, ("", None))
        if formula is None or len(letters) != 1 + len(arguments):
            raise Untranslatable(name)
        raws = map(self._value, arguments, map(_LETTERS.get, letters[1:]))
        return formula(*(Value(self.builder, raw) for raw in raws)).raw

    def _alike(self, *nodes: ast.expr) -> list[Any]:
        """The operands of arithmetic: reals if any is, and otherwise integers."""
        values = list(map(self._value, nodes))
        kind = F64 if any(value.type == F64 for value in values) else I64
        return [self._converted(value, kind) for value in values]

    def _address(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Subscript) and (array := self._value(node.value)).type.is_pointer:
            return self.builder.gep(array, [self._value(node.slice, I64)])
        raise Untranslatable(ast.unparse(node))

    def _converted(self, value: Any, kind: Any) -> Any:
        """A value as another type, to which it loses nothing, or as a condition."""
        builder, own = self.builder, value.type
        if own == kind:
            return value
        if own == _BOOL:
            return (builder.uitofp if kind == F64 else builder.zext)(value, kind)
        if own == I64 and kind == F64:
            return builder.sitofp(value, kind)
        if own in (I64, F64) and kind == _BOOL:
            compare = builder.fcmp_unordered if own == F64 else builder.icmp_signed
            return compare("!=", value, ir.Constant(own, None))
        raise Untranslatable(f"{own} as {kind}")


def _literal(number: object) -> Any:
    if isinstance(number, float):
        return ir.Constant(F64, number)
    if isinstance(number, int) and abs(number) < 2**63:
        return ir.Constant(_BOOL if isinstance(number, bool) else I64, int(number))
    raise Untranslatable(repr(number))
