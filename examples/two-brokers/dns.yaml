# The name server. Start each file here with `postyard serve --config FILE`, in any order.
dns:
  listen: 127.0.0.1:18000
