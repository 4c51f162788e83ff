"""Write the unrolled Hadamard kernels: ``python hadamard.py OUTPUT.h``.

A kernel holds 2**stages vectors in registers. A *leaf* takes adjacent vectors and also runs the
stages between their lanes. A *pass* takes vectors that lie a stride apart. The text uses only the
operations of src/simd/, so it serves every instruction set and both precisions.

Stages always run from the nearest pairs to the farthest, which makes the transform's result the
same, bit for bit, on every path.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

MAX_STAGES = 4
MAX_PLAIN_STAGES = 5  # with 32 registers, a spill or two costs less than another sweep
MAX_LANE_STAGES = 4
# The stages within a vector wait for each other, so this many vectors take them in step.
SIDE_BY_SIDE = 8


class Leaf(NamedTuple):
    parameters: str  # those between `from` and `count`
    load: str  # the vector at value {at}, which is vector {place}
    lane_stage_runs: str  # a C condition on {stage}


DIAGONAL, PERMUTED = "const real *diagonal", "const uint32_t *perm, const real *diagonal"
ENDS = "size_t stride, size_t head, size_t run"
LEAVES = {
    "plain": Leaf("unsigned skip", "vload_streaming(from + {at})", "1"),
    # `from` points to 16-bit values, which are converted as they are loaded.
    "f16": Leaf("unsigned skip", "vload_f16((const half *)from + {at})", "1"),
    "bf16": Leaf("unsigned skip", "vload_bf16((const half *)from + {at})", "1"),
    # Adjacent lanes belong to different columns, so the first `skip` stages are left out.
    "narrow": Leaf("unsigned skip", "vload(from + {at})", "skip <= {stage}"),
    "scaled": Leaf(DIAGONAL, "vmul(vload(from + {at}), vload(diagonal + {at}))", "1"),
    "permuted": Leaf(PERMUTED, "vmul(vgather(from, perm + {at}), vload(diagonal + {at}))", "1"),
    # Each lane belongs to another row: no stage crosses lanes, and a permutation is a plain load.
    "scaled_bundle": Leaf(DIAGONAL, "vmul(vload(from + {at}), vset(diagonal[{place}]))", "0"),
    "permuted_bundle": Leaf(
        PERMUTED, "vmul(vload(from + perm[{place}] * LANES), vset(diagonal[{place}]))", "0"
    ),
}


def within_registers(indices: range, condition: str) -> Iterator[str]:
    for stage in range(MAX_LANE_STAGES):
        runs = f"LOG2_LANES > {stage} && {condition.format(stage=stage)}"
        yield from (f"if ({runs}) v{i} = vpinned(vbutterfly(v{i}, {stage}));" for i in indices)


def across_registers(loads: list[list[str]], first: int = 0) -> Iterator[str]:
    """Depth first, so that a register is loaded no sooner than it is needed."""
    if len(loads) == 1:
        yield from loads[0]
        return
    half = len(loads) // 2
    yield from across_registers(loads[:half], first)
    yield from across_registers(loads[half:], first + half)
    for low in range(first, first + half):
        a, b = f"v{low}", f"v{low + half}"
        yield f"{{ vec sum = vadd({a}, {b}); {b} = vsub({a}, {b}); {a} = sum; }}"


def function(signature: str, loop: str, body: list[str]) -> str:
    lines = "".join(f"        {line}\n" for line in body)
    return f"static void {signature} {{\n    {loop}{{\n{lines}    }}\n}}\n"


def leaf(kind: str, stages: int) -> str:
    parameters, load, condition = LEAVES[kind]
    places = [f"(i + {index})" for index in range(1 << stages)]
    values = [load.format(place=place, at=f"{place} * LANES") for place in places]
    loads: list[list[str]] = [[] for _ in places]
    for first in range(0, len(places), SIDE_BY_SIDE):
        group = range(len(places))[first : first + SIDE_BY_SIDE]
        loads[first] += (f"vec v{i} = vpinned({values[i]});" for i in group)
        loads[first] += within_registers(group, condition)
    stores = [f"vstore(to + {place} * LANES, v{index});" for index, place in enumerate(places)]
    return function(
        f"{kind}_leaf_{stages}(real *to, const real *from, {parameters}, size_t count)",
        f"for (size_t i = 0; i < count / LANES; i += {len(places)}) ",
        ["(void)skip;"] * ("skip" in parameters) + [*across_registers(loads), *stores],
    )


def strided_pass(kind: str, stages: int) -> str:
    """A "whole" pass covers `run` values in whole vectors, a "far" one also prefetches, and a
    "partial" one covers less than a vector. A "second" pass follows a full leaf: its stride is a
    constant, which spares the registers that hold addresses."""
    suffix, lanes = ("_part", ", run") if kind == "partial" else ("", "")
    stride = "SECOND_STRIDE" if kind == "second" else "stride"
    places = [f"{index} * {stride}" for index in range(1 << stages)]
    load = (
        f"vload_far(from + {{}}, stride << {stages})"
        if kind == "far"
        else f"vload{suffix}(from + {{}}{lanes})"
    )
    loads = [[f"vec v{i} = vpinned({load.format(at)});"] for i, at in enumerate(places)]
    stores = [f"vstore{suffix}(to + {at}, v{i}{lanes});" for i, at in enumerate(places)]
    loop = "for (const real *end = from + run; from < end; from += LANES, to += LANES) "
    return function(
        f"{kind}_pass_{stages}(real *to, const real *from, size_t stride, size_t run)",
        "" if kind == "partial" else loop,
        ["(void)stride;", *across_registers(loads), *stores],
    )


def ends_pass(stages: int) -> str:
    """Covers both ends of a run that starts within a vector, so that the rest is aligned."""
    places = [f"{index} * stride" for index in range(1 << stages)]
    loads = [
        [f"vec v{i} = vpinned(vload_ends(from + {at}, head, run));"] for i, at in enumerate(places)
    ]
    stores = [f"vstore_ends(to + {at}, v{i}, head, run);" for i, at in enumerate(places)]
    signature = f"ends_pass_{stages}(real *to, const real *from, {ENDS})"
    return function(signature, "", [*across_registers(loads), *stores])


def table(name: str, parameters: str, most_stages: int) -> str:
    entries = ", ".join(f"{name}_{stages}" for stages in range(most_stages + 1))
    return f"static void (*const {name}[])(real *, const real *, {parameters}) = {{{entries}}};\n"


def header() -> Iterator[str]:
    yield "/* Written by codegen/hadamard.py. Do not edit. */\n"
    yield f"#define MAX_STAGES {MAX_STAGES}\n"
    yield "#define SECOND_STRIDE (LANES << MAX_STAGES)\n"
    for kind, (parameters, _, _) in LEAVES.items():
        most = MAX_PLAIN_STAGES if kind in ("plain", "f16", "bf16") else MAX_STAGES
        yield "#if MCK_BITS == 32" if kind.endswith("f16") else "#if 1"
        yield from (leaf(kind, stages) for stages in range(most + 1))
        yield table(f"{kind}_leaf", f"{parameters}, size_t count", most)
        yield "#endif"
    for kind in ("whole", "second", "far", "partial"):
        yield from (strided_pass(kind, stages) for stages in range(MAX_STAGES + 1))
        yield table(f"{kind}_pass", "size_t stride, size_t run", MAX_STAGES)
    yield "#ifdef JOINS_ENDS"
    yield from map(ends_pass, range(MAX_STAGES + 1))
    yield table("ends_pass", ENDS, MAX_STAGES)
    yield "#endif\n"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text("\n".join(header()))
