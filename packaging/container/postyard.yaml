# The image's own file. The entry point sets its variables. Mount another in its place for more.

data_dir: /var/lib/postyard

listeners:
  - { protocol: smqp, listen: 0.0.0.0:20000 }
  - { protocol: amqp, listen: 0.0.0.0:5672 }
  - { protocol: mqtt, listen: 0.0.0.0:1883 }
  - { protocol: http, listen: 0.0.0.0:15672, allowed_hosts: ["${POSTYARD_HOST}"] }

users:
  - { name: "${POSTYARD_USER}", password_hash: "${POSTYARD_PASSWORD_HASH}", admin: true }
