listeners:
  - { protocol: amqp, listen: 127.0.0.1:5672 }   # RabbitMQ's clients
  - { protocol: http, listen: 127.0.0.1:15672 }  # the console and the API
  - { protocol: smqp, listen: 127.0.0.1:20000 }  # publish and subscribe commands
exchanges:
  - { name: payments, type: filter }
queues:
  - name: review
    durable: true
    bindings: [{ exchange: payments, key: "body.amount > 100" }]
  - name: emails
    durable: true
    retry_backoff: [100ms, 1s]
    delivery_limit: 3
    dead_letter: { exchange: default, key: failed }
  - { name: failed, durable: true }
