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
install_subdir(
  'fastfood',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: [
    '__pycache__',
    '_auto/__pycache__',
    '_auto/table/__pycache__',
    '_auto/images/__pycache__',
    '_binding/__pycache__',
    '_novelty/__pycache__',
    '_cli/__pycache__',
    '_columns/__pycache__',
    '_compat/__pycache__',
    '_estimators/__pycache__',
    '_learning/__pycache__',
    '_learning/objectives/__pycache__',
    '_maps/__pycache__',
    '_readers/__pycache__',
    '_storage/__pycache__',
    '_support/__pycache__',
    '_two_samples/__pycache__',
    'dask/__pycache__',
    'kernels/__pycache__',
    'torch/__pycache__',
  ],
)
