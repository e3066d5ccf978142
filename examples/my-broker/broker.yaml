listeners:
  - protocol: smqp
    listen: 127.0.0.1:20000
exchanges:
  - { name: orders, type: prefix }
queues:
  - name: europe
    bindings:
      - { exchange: orders, key: eu/ }
