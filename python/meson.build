py = import('python').find_installation(pure: false)
package_dir = py.get_install_dir() / 'fastfood'

# Wheels cannot hold the links of a versioned library. One suffix keeps the loader simple.
shared_library(
  'mckernel',
  link_whole: core,
  dependencies: system_libraries,
  link_args: shared_link_args,
  name_suffix: 'so',
  install: true,
  install_dir: package_dir,
)
py.install_sources(header, internals_header, subdir: 'fastfood')

# A checkout that was run in place holds bytecode, which does not belong in a wheel.
list_caches = '''
import pathlib, sys
package = pathlib.Path(sys.argv[1])
for module in package.rglob("__init__.py"):
    print(module.parent.relative_to(package) / "__pycache__")
'''
source_dir = meson.current_source_dir() / 'fastfood'
caches = run_command(py, '-c', list_caches, source_dir, check: true).stdout().split()
install_subdir(
  'fastfood',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: caches,
)
