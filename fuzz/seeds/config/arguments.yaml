exchanges:
- name: x
  type: headers
queues:
- name: q
  bindings:
  - exchange: x
    key: k
    arguments:
      x-a: [1, b]
