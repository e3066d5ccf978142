data_dir: node-1-data
listeners:
  - { protocol: smqp, listen: 127.0.0.1:20001 }
  - { protocol: http, listen: 127.0.0.1:15681 }
register: { domain: orders.local }
queues:
  - { name: billing, durable: true }
cluster:
  node: 1
  secret: ${POSTYARD_CLUSTER_SECRET}
  nodes: { 1: "127.0.0.1:21001", 2: "127.0.0.1:21002", 3: "127.0.0.1:21003" }
