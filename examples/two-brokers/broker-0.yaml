data_dir: broker-0-data
listeners:
  - protocol: smqp
    listen: 127.0.0.1:20000
register:
  server: 127.0.0.1:18000
  domain: broker-0.at
