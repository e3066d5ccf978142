data_dir: broker-1-data
listeners:
  - protocol: smqp
    listen: 127.0.0.1:20001
register:
  server: 127.0.0.1:18000
  domain: broker-1.at
