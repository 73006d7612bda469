"""From LLVM's language to an object file for one platform and target."""

import functools
from typing import Any

import llvmlite.binding as llvm

from pixfold.kernels.targets import Build

_TRIPLES = {
    "linux-x86_64": "x86_64-unknown-linux-gnu",
    "linux-arm64": "aarch64-unknown-linux-gnu",
    "windows-x86_64": "x86_64-pc-windows-msvc",
    "macos-x86_64": "x86_64-apple-macosx10.13.0",
    "macos-arm64": "arm64-apple-macosx11.0.0",
}
_X86_PROCESSORS = {"baseline": "x86-64", "avx2": "x86-64-v3", "avx512": "x86-64-v4"}
_ARM_PROCESSORS = {"linux-arm64": "generic", "macos-arm64": "apple-m1"}


@functools.cache
def _machine(build: Build) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    processor = _ARM_PROCESSORS.get(build.platform) or _X86_PROCESSORS[build.target]
    return llvm.Target.from_triple(_TRIPLES[build.platform]).create_target_machine(processor, "", 3, "pic", "small")


def object_code(lowered: Any, symbols: list[str], build: Build) -> bytes:
    """Optimise a module and translate it. Only `symbols` can be seen from outside."""
    machine, module = _machine(build), lowered.clone()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name not in symbols:
            value.linkage = "internal"
        elif value.is_declaration and value.name.startswith("Py") and build.platform.startswith("linux"):
            value.linkage = "external_weak"  # The interpreter has these. The linker refuses other unknown names.
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return machine.emit_object(module)


def defining(functions: list[str], build: Build) -> bytes:
    """An object in which these names are empty functions."""
    text = "".join(f"define void @{name}() {{ ret void }}\n" for name in functions)
    module, machine = llvm.parse_assembly(text), _machine(build)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return machine.emit_object(module)
