data_dir: node-3-data
listeners:
  - { protocol: smqp, listen: 127.0.0.1:20003 }
  - { protocol: http, listen: 127.0.0.1:15683 }
register: { domain: orders.local }
queues:
  - { name: billing, durable: true }
cluster:
  node: 3
  secret: ${POSTYARD_CLUSTER_SECRET}
  nodes: { 1: "127.0.0.1:21001", 2: "127.0.0.1:21002", 3: "127.0.0.1:21003" }
