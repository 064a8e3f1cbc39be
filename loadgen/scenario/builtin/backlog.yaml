description: 100 persistent subscribers are offline for 5 s while their publishers go on, and then drain what the broker has kept
clients: 200
driver: native
qos: 1
duration: 10s
repeat: 3
groups:
  - role: subscriber
    persistent: true
    offline: 0s..5s
  - role: publisher
    rate: 100
