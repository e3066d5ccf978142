data_dir: node-2-data
listeners:
  - { protocol: smqp, listen: 127.0.0.1:20002 }
  - { protocol: http, listen: 127.0.0.1:15682 }
register: { domain: orders.local }
queues:
  - { name: billing, durable: true }
cluster:
  node: 2
  secret: ${POSTYARD_CLUSTER_SECRET}
  nodes: { 1: "127.0.0.1:21001", 2: "127.0.0.1:21002", 3: "127.0.0.1:21003" }
