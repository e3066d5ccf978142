listeners:
  - { protocol: smqp, listen: "127.0.0.1:0", max_clients: 5 }
  - { protocol: http, push_allow: [10.0.0.0/8], read_timeout: 5s }
  - { protocol: datagram }
  - { protocol: micromq }
  - { protocol: boxes, pipe: register }
dns: { register_from: [127.0.0.0/8] }
register: { domain: a.local }
limits: { memory: 64MiB }
