# An mqlab scenario: 0 publishers and 0 subscribers. Every flag of "mqlab run" is also a key.
name: bench-0
description: No clients, to show what the broker costs when idle
protocol: mqtt-3.1.1
driver: paho
clients: 0
rate: 10
size: 64
qos: 0
baseline: 2s
duration: 10s
cooldown: 2s
sample-interval: 1s
seed: 1
repeat: 10
groups:
  - name: subscribers
    role: subscriber
    share: 50%
    topics: pair/{pair}
  - name: publishers
    role: publisher
    share: 50%
    topics: pair/{pair}
