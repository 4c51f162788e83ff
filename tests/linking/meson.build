project('outside', 'c', 'cpp')
mckernel = dependency('mckernel', version: '>= 0.2')
foreach language : ['c', 'cpp']
  executable('program_' + language, 'program.' + language, dependencies: mckernel)
endforeach
