cc = meson.get_compiler('c')
if cc.get_argument_syntax() != 'gcc' or not cc.check_header('pthread.h')
  error(
    'libmckernel needs gcc, clang or Zig, with POSIX threads, but the compiler is',
    cc.get_id() + '. On Windows, unset CC and pip brings Zig; or use MinGW-w64.',
  )
endif
if host_machine.cpu_family() == 'x86_64' and not cc.has_argument('-mavx512vnni')
  error('libmckernel needs a compiler that knows AVX-512 VNNI, and', cc.get_id(), cc.version(), 'is too old')
endif
if not cc.check_header('runtime/floating_point.h', include_directories: include_directories('src'))
  error('libmckernel needs IEEE arithmetic: remove -ffast-math, -Ofast and their like')
endif

system_libraries = [cc.find_library('m', required: false), dependency('threads')]
is_windows = host_machine.system() == 'windows'
# A DLL then needs none of MinGW's. Zig links them in unasked, and refuses the flag.
shared_link_args = is_windows and cc.get_linker_id() != 'ld.zigcc' ? ['-static'] : []
public_include = include_directories('include')
private_include = include_directories('include', 'src')
header = files('include/mckernel.h')
internals_header = files('src/runtime/internals.h')

# Without contraction, a multiply and an add fuse only where the source says so.
library_args = [
  '-D_POSIX_C_SOURCE=200809L',
  '-D_DARWIN_C_SOURCE',
  '-DMCK_BUILDING',
  '-ffp-contract=off',
  '-fno-math-errno',
]

if meson.is_subproject() and get_option('optimization') in ['0', 'g']
  # A parent's debug build would leave the kernels many times slower.
  library_args += '-O2'
endif

if is_windows and cc.get_id() == 'gcc' and host_machine.cpu_family() == 'x86_64'
  # There GCC spills vectors with aligned moves to a stack that it cannot align (its bug 54412).
  library_args += '-Wa,-muse-unaligned-vector-move'
endif

unrolled = custom_target(
  input: 'codegen/hadamard.py',
  output: 'hadamard_unrolled.h',
  command: [find_program('python3'), '@INPUT@', '@OUTPUT@'],
)

folding_tables = custom_target(
  input: 'codegen/folding.py',
  output: 'folding_tables.h',
  command: [find_program('python3'), '@INPUT@', '@OUTPUT@'],
)

# An instruction set's flags reach its own kernels only. src/runtime/isas.h lists the same sets.
isas = {'scalar': []}
if host_machine.cpu_family() == 'x86_64'
  isas += {
    'sse2': ['-msse2'],
    'avx2': ['-mavx2', '-mfma', '-mf16c', '-mprfchw'],
    'avx512': ['-mavx512f', '-mavx512dq', '-mavx512bw', '-mfma', '-mprfchw', '-mprefer-vector-width=512'],
  }
  if get_option('emulate_avx512')
    emulation = meson.project_source_root() / 'tests' / 'c' / 'emulated_avx512.h'
    isas += {'avx512': isas['avx2'] + ['-O1', '-Wno-psabi', '-include', emulation]}
    library_args += '-DMCK_EMULATES_AVX512'
  endif
elif host_machine.cpu_family() == 'aarch64'
  isas += {'neon': []}
endif

backends = []
foreach isa, flags : isas
  foreach bits : ['32', '64']
    backends += static_library(
      f'@isa@_@bits@',
      'src/kernels/backend.c',
      'src/kernels/transform.c',
      unrolled,
      c_args: library_args + flags + [
        f'-DMCK_SIMD_HEADER="simd/@isa@.h"',
        f'-DMCK_BITS=@bits@',
        f'-DMCK_BACKEND=mck_@isa@_@bits@',
        f'-DMCK_TRANSFORM=mck_@isa@_transform_@bits@',
      ],
      include_directories: private_include,
      gnu_symbol_visibility: 'hidden',
    )
  endforeach
  backends += static_library(
    f'@isa@_lookups',
    'src/kernels/table/lookups.c',
    c_args: library_args + flags + [
      f'-DMCK_SIMD_HEADER="simd/@isa@.h"',
      '-DMCK_BITS=32',
      f'-DMCK_KERNELS=mck_@isa@_lookups',
    ],
    include_directories: private_include,
    gnu_symbol_visibility: 'hidden',
  )
endforeach

# The 16-bit products have one more variant, whose results are the same.
variants = isas
if 'avx512' in isas and not get_option('emulate_avx512')
  variants += {'avx512vnni': isas['avx512'] + '-mavx512vnni'}
endif
foreach variant, flags : variants
  backends += static_library(
    f'@variant@_shorts',
    'src/kernels/shorts/products.c',
    c_args: library_args + flags + [
      '-DMCK_SIMD_HEADER="simd/@0@.h"'.format(variant.replace('vnni', '')),
      '-DMCK_BITS=32',
      f'-DMCK_KERNELS=mck_@variant@_shorts',
    ],
    include_directories: private_include,
    gnu_symbol_visibility: 'hidden',
  )
endforeach

# The C tests link this, to reach private functions and to make allocations fail.
core = static_library(
  'core',
  'src/runtime/arrays.c',
  'src/runtime/backends.c',
  'src/runtime/threads/crowding.c',
  'src/runtime/dispatch.c',
  is_windows ? 'src/runtime/files/windows.c' : 'src/runtime/files/posix.c',
  'src/runtime/random/hash.c',
  'src/runtime/threads/quota.c',
  'src/runtime/files/reader.c',
  'src/runtime/random/samplers.c',
  'src/runtime/status.c',
  'src/runtime/threads/team.c',
  'src/runtime/threads/thread_count.c',
  'src/runtime/threads/workers.c',
  'src/transform/fwht.c',
  'src/transform/paley.c',
  'src/transform/rotation.c',
  'src/map/apply.c',
  'src/map/backward.c',
  'src/map/expansion.c',
  'src/map/factories.c',
  'src/map/generate.c',
  'src/map/layer.c',
  'src/map/patches/patches.c',
  'src/map/patches/projection.c',
  'src/map/patches/pool.c',
  'src/map/polar.c',
  'src/map/recipe.c',
  'src/map/warp.c',
  'src/exact/decode.c',
  'src/exact/matrix.c',
  'src/exact/predict.c',
  'src/table/additive.c',
  'src/table/cells/column.c',
  'src/table/decode.c',
  'src/table/explain.c',
  'src/table/cells/fold.c',
  folding_tables,
  'src/table/inputs.c',
  'src/table/cells/levels.c',
  'src/table/listed.c',
  'src/table/cells/numbers.c',
  'src/table/user_columns.c',
  'src/table/predict.c',
  'src/table/error_scale.c',
  'src/table/terms.c',
  'src/table/cells/times.c',
  'src/table/words.c',
  'src/model/training/calibrate.c',
  'src/model/cells.c',
  'src/model/file/decode.c',
  'src/model/file/encode.c',
  'src/model/file/file.c',
  'src/model/training/fit.c',
  'src/model/file/format.c',
  'src/model/distance.c',
  'src/model/front.c',
  'src/model/pool.c',
  'src/model/training/loss.c',
  'src/model/training/products.c',
  'src/model/model.c',
  'src/model/outputs.c',
  'src/model/predict.c',
  'src/model/training/spectrum.c',
  'src/model/table.c',
  'src/model/training/train.c',
  'src/model/training/fourier.c',
  'src/binding/internals.c',
  c_args: library_args,
  include_directories: private_include,
  link_whole: backends,
  dependencies: system_libraries,
  gnu_symbol_visibility: 'hidden',
)

if not get_option('python')
  # The first number is MCK_ABI_VERSION, and the second rises when functions are added.
  libmckernel = library(
    'mckernel',
    link_whole: core,
    dependencies: system_libraries,
    link_args: shared_link_args,
    version: '1.3.0',
    install: true,
  )
  mckernel_dep = declare_dependency(
    link_with: libmckernel,
    include_directories: public_include,
  )
  meson.override_dependency('mckernel', mckernel_dep)
  install_headers(header)
  subdir('packaging')
endif
