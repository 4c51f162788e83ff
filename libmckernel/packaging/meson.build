import('pkgconfig').generate(
  libmckernel,
  description: 'SIMD Walsh-Hadamard transform and Fastfood kernel features',
)

# The CMake package finds its files from its own place, so the prefix can be moved.
cmake_dir = get_option('libdir') / 'cmake' / 'mckernel'
prefix = get_option('prefix')
cmake_values = {
  'VERSION': meson.project_version(),
  'POINTER_SIZE': cc.sizeof('void *'),
  'INCLUDE_DIR': import('fs').relative_to(prefix / get_option('includedir'), prefix / cmake_dir),
  'DEFAULT_LIBRARY': get_option('default_library'),
}
foreach name : ['mckernel-config.cmake', 'mckernel-config-version.cmake']
  configure_file(
    input: name + '.in',
    output: name,
    configuration: cmake_values,
    install_dir: cmake_dir,
  )
endforeach
