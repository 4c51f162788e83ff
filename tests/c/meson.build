test_args = ['-D_DEFAULT_SOURCE', '-D_DARWIN_C_SOURCE']
test_args += '-DFIXTURES="@0@"'.format(meson.project_source_root() / 'tests' / 'fixtures')
c_tests = {
  'transform': [],
  'rotation': [],
  'map': [],
  'model': [],
  'cells': [],
  'table_training': [],
  'spectrum': [],
  'patches': [],
  'runtime': [],
  'threads': [],
  'guard_pages': [],
}

# These replace POSIX's allocator and thread creation, which needs a GNU-style linker.
wraps = ['-Wl,--wrap=posix_memalign', '-Wl,--wrap=free', '-Wl,--wrap=pthread_create']
if host_machine.system() not in ['windows', 'darwin'] and cc.has_multi_link_arguments('-Wl,--wrap=posix_memalign')
  c_tests += {'failures': wraps}
endif

foreach name, link_args : c_tests
  program = executable(
    'test_' + name,
    'test_' + name + '.c',
    c_args: test_args,
    link_args: link_args,
    include_directories: private_include,
    link_with: core,
    dependencies: system_libraries,
  )
  # A test exits with 77, for "skipped", on a CPU that lacks the instruction set.
  foreach isa : isas.keys()
    test(f'@name@ on @isa@', program, env: {'MCKERNEL_ISA': isa}, suite: isa, timeout: 600)
  endforeach
endforeach
