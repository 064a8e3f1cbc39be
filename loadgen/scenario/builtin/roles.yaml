description: 100 and 1000 clients as all subscribers, all publishers, and half and half, beside idle
driver: paho
rate: 10
size: 64
duration: 10s
repeat: 30
cases:
  - name: idle
    groups: []
  - name: subscribers
    groups:
      - role: subscriber
  - name: publishers
    groups:
      - role: publisher
  - name: half-and-half
sweep:
  clients: [100, 1000]
