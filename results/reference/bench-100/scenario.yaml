# An mqlab scenario: 50 publishers and 50 subscribers. Every flag of "mqlab run" is also a key.
name: bench-100
description: 100 paho clients in pairs, each publisher sending ten 64-byte messages a second
protocol: mqtt-3.1.1
driver: paho
clients: 100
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
