sources = []
foreach folder : ['base', 'resp', 'containers', 'types', 'store', 'rdb', 'engine', 'commands', 'net', 'server']
  subdir(folder)
endforeach
