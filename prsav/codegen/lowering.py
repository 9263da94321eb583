"""Recorded instructions as an LLVM module. This runs only for a program that is not in the cache."""

from collections.abc import Mapping, Sequence
from typing import Any

from llvmlite import ir

from prsav.codegen.values import Instruction

_DOUBLE, _WHOLE, _LANE, _ADDRESS = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.PointerType()


def module_of(kernels: Mapping[str, Sequence[Instruction]]) -> ir.Module:
    module = ir.Module()
    for name, instructions in kernels.items():
        function = Function(module, name)
        function.add(instructions)
        function.builder.ret_void()
    return module


class Function:
    """Each method after `add` builds one kind of instruction, from its operands and its details."""

    def __init__(self, module: ir.Module, name: str) -> None:
        self._module = module
        self.builder = ir.IRBuilder(self._declared(name, ir.VoidType(), [_ADDRESS]).append_basic_block())
        self._results: dict[int, Any] = {}

    def _declared(self, name: str, result: ir.Type, arguments: Sequence[ir.Type]) -> ir.Function:
        if name not in self._module.globals:
            ir.Function(self._module, ir.FunctionType(result, arguments), name).attributes.add("nounwind")
        return self._module.globals[name]

    def add(self, instructions: Sequence[Instruction]) -> None:
        for number, operation, operands, details in instructions:
            self._results[number] = getattr(self, operation)([self._results[each] for each in operands], *details)

    def frame(self, _: Any) -> Any:
        return self.builder.function.args[0]

    def whole(self, _: Any, number: int) -> Any:
        return _WHOLE(number)

    def vector(self, _: Any, *digits: str) -> Any:
        return ir.VectorType(_DOUBLE, len(digits))([float.fromhex(each) for each in digits])

    def arithmetic(self, operands: Any, operation: str) -> Any:
        return getattr(self.builder, operation)(*operands)

    def fusable(self, operands: Any, operation: str) -> Any:
        return getattr(self.builder, operation)(*operands, flags=["contract"])

    def select(self, operands: Any, comparison: str, relation: str) -> Any:
        return self.builder.select(getattr(self.builder, comparison)(relation, *operands[:2]), *operands[2:])

    def shuffle(self, operands: Any, *lanes: int) -> Any:
        return self.builder.shuffle_vector(operands[0], operands[0], ir.VectorType(_LANE, len(lanes))(list(lanes)))

    def intrinsic(self, operands: Any, name: str) -> Any:
        kind = operands[0].type
        return self.builder.call(
            self._declared(f"llvm.{name}.v{kind.count}f64", kind, [kind] * len(operands)), operands
        )

    def on_bits(self, operands: Any, operation: str, *constant: int) -> Any:
        kind, builder = ir.VectorType(_WHOLE, operands[0].type.count), self.builder
        wholes = [
            *(builder.bitcast(each, kind) for each in operands),
            *(kind([each] * kind.count) for each in constant),
        ]
        return builder.bitcast(getattr(builder, operation)(*wholes), operands[0].type)

    def call_unless(self, operands: Any, name: str, comparison: str, relation: str) -> Any:
        builder, (left, right, value, *arguments) = self.builder, operands
        is_usual, lanes, before = (
            getattr(builder, comparison)(relation, left, right),
            ir.IntType(value.type.count),
            builder.block,
        )
        with builder.if_then(builder.icmp_unsigned("!=", builder.bitcast(is_usual, lanes), lanes(-1)), likely=False):
            mended, after = builder.select(is_usual, value, self.call(arguments, name)), builder.block
        result = builder.phi(value.type)
        result.add_incoming(value, before)
        result.add_incoming(mended, after)
        return result

    def call(self, operands: Any, name: str) -> Any:
        function, results = self._declared(name, _DOUBLE, [_DOUBLE] * len(operands)), operands[0].type(ir.Undefined)
        for lane in map(_LANE, range(results.type.count)):
            result = self.builder.call(function, [self.builder.extract_element(each, lane) for each in operands])
            results = self.builder.insert_element(results, result, lane)
        return results

    def offset(self, operands: Any, doubles: int) -> Any:
        return self.builder.gep(operands[0], operands[1:], source_etype=ir.ArrayType(_DOUBLE, doubles))

    def load(self, operands: Any, lanes: int) -> Any:
        return self.builder.load(operands[0], align=8, typ=ir.VectorType(_DOUBLE, lanes))

    def load_word(self, operands: Any, is_address: bool) -> Any:
        return self.builder.load(operands[0], align=8, typ=_ADDRESS if is_address else _WHOLE)

    def load_place(self, operands: Any, number: int) -> Any:
        return self.load_word([self.offset([operands[0], _WHOLE(number)], 1)], is_address=False)

    def store(self, operands: Any) -> None:
        self.builder.store(*operands, align=8)

    def prefetch(self, operands: Any) -> None:
        function = self._declared("llvm.prefetch.p0", ir.VoidType(), [_ADDRESS, _LANE, _LANE, _LANE])
        for_reading, into_every_cache, of_data = _LANE(0), _LANE(3), _LANE(1)
        self.builder.call(function, [operands[0], for_reading, into_every_cache, of_data])

    def loop(
        self, bounds: Any, step: int, index: int, sums: Sequence[tuple[int, int, int]], body: Sequence[Instruction]
    ) -> None:
        """Each sum has the number of its value before a turn, that after it, and its lanes. It starts at zero."""
        builder, results, entry = self.builder, self._results, self.builder.block
        test, turn, done = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        starts = {index: bounds[0]} | {before: ir.VectorType(_DOUBLE, lanes)(None) for before, _, lanes in sums}
        for number, start in starts.items():
            results[number] = builder.phi(start.type)
            results[number].add_incoming(start, entry)
        builder.cbranch(builder.icmp_signed("<", results[index], bounds[1]), turn, done)
        builder.position_at_end(turn)
        self.add(body)
        results[index].add_incoming(builder.add(results[index], _WHOLE(step), flags=["nsw"]), builder.block)
        for before, after, _ in sums:
            results[before].add_incoming(results[after], builder.block)
        builder.branch(test)
        builder.position_at_end(done)
