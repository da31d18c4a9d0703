sources = []
foreach folder : ['base', 'resp', 'containers', 'types', 'store', 'engine', 'commands', 'net', 'server']
  subdir(folder)
endforeach
