foreach name : ['train', 'predict', 'rotate']
  executable(
    name,
    name + '.c',
    include_directories: public_include,
    link_with: libmckernel,
  )
endforeach
