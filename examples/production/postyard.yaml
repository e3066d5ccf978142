data_dir: /var/lib/postyard

listeners:
  - protocol: smqp
    listen: 0.0.0.0:20000
    tls: &tls { cert: server.pem, key: server.key }
  - { protocol: amqp, listen: 0.0.0.0:5671, tls: *tls }
  - { protocol: http, listen: 0.0.0.0:15671, tls: *tls, allowed_hosts: [broker.example.com] }

limits:
  memory: 1GiB
  min_free_disk: 2GiB
  shutdown_grace: 20s

# Nobody knows the passwords of these hashes. Make your own with `postyard hash-password`.
users:
  - name: ops
    password_hash: "$argon2id$v=19$m=19456,t=2,p=1$s1DBmjFOqmrNYmYyQZivXw$WEQ+kwtoG206KCE4aQjmyestU5CH7eAEk8KepspRmuA"
    admin: true
  - name: shop
    password_hash: "$argon2id$v=19$m=19456,t=2,p=1$dU0cgOKeRBZ/4TQrjgTxYg$M4RxZBEoPo4Th+haTC3mzNBkc8qmXQzyYZaoGb+zjLU"
    write: '^orders$'
  - name: billing
    password_hash: "$argon2id$v=19$m=19456,t=2,p=1$zjXB0XDXR/sDWEDLdlBezw$0/Wd9NVuBR3kpWv/9PKcPXQkOYjTWNNLHKf/FibJeUM"
    read: '^billing$'

exchanges:
  - { name: orders, type: topic, durable: true, alternate: failed }
  - { name: failed, type: fanout, durable: true }

queues:
  - name: billing
    durable: true
    delivery_limit: 5
    retry_backoff: [1s, 10s, 1m]
    dead_letter: { exchange: failed }
    bindings:
      - { exchange: orders, key: "orders.#" }
  # Whatever matches no binding, or runs out of deliveries, waits here for a person.
  - name: failed
    durable: true
    bindings:
      - { exchange: failed }
