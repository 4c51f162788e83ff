project(
  'mckernel',
  'c',
  version: '0.4.0',
  license: 'MIT',
  meson_version: '>= 1.3',
  default_options: ['c_std=c99', 'buildtype=release', 'warning_level=3'],
)

subdir('libmckernel')
if get_option('python')
  subdir('python')
elif not meson.is_subproject()
  subdir('libmckernel/examples')
  if get_option('tests')
    subdir('tests/c')
  endif
endif
