"""Numba's usual pipeline, with a limit on recursion, and without unrolling loops whose length is not known.

The kernels' loops are short and already vectors, so unrolling would cost speed and compile time. LLVM's own switch for
it would hold for the whole process, a caller's code included, so each loop is marked instead.
"""

from typing import Any

from llvmlite import ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.core.types import RecursiveCall

from tsghmc_cli.compiled.stack_limit import check_stack


class _LoopOptions(ir.MDValue):
    """LLVM wants the node to begin with itself."""

    def descr(self, buffer: list[str]) -> None:
        buffer.append(f"distinct !{{{self.get_reference()}, {self.operands[0].get_reference()}}}\n")


class _Lower(Lower):
    def lower_function_body(self) -> Any:
        option = self.module.add_metadata(["llvm.loop.unroll.runtime.disable"])
        self.marks: dict[int, Any] = {}  # by the id of each block that jumps back
        for loop in compute_cfg_from_blocks(self.blocks).loops().values():
            mark = _LoopOptions(self.module, [option], name=str(len(self.module.metadata)))
            body = [self.blocks[label] for label in loop.body]
            self.marks |= {id(block): mark for block in body if loop.header in block.terminator.get_targets()}
        return super().lower_function_body()

    def lower_block(self, block: Any) -> None:
        super().lower_block(block)
        if id(block) in self.marks:
            self.builder.block.terminator.set_metadata("llvm.loop", self.marks[id(block)])

    def lower_call(self, result_type: Any, call: Any) -> Any:
        if isinstance(self.typeof(call.func.name), RecursiveCall):
            check_stack(self.context, self.builder)
        return super().lower_call(result_type, call)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "tsghmc_lowering"
    lowering_class = _Lower


class Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [(_Lowering if each is NativeLowering else each, text) for each, text in pipeline.passes]
        pipeline.finalize()
        return [pipeline]
