# After a change, run `systemctl reload postyard`. Listeners and limits need a restart.
# /usr/share/doc/postyard/examples/postyard.yaml shows TLS, users and queues.

data_dir: /var/lib/postyard

# Only this machine can connect, and it needs no login. Add `users` before you listen elsewhere.
listeners:
  - { protocol: smqp, listen: 127.0.0.1:20000 }
  - { protocol: amqp, listen: 127.0.0.1:5672 }
  - { protocol: http, listen: 127.0.0.1:15672 } # The console, the API and the commands.
