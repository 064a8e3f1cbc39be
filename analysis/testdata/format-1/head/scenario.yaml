# An mqlab scenario: 2 publishers and 2 subscribers. Every flag of "mqlab run" is also a key.
name: bench-100
description: 100 paho clients in pairs, each publisher sending ten 64-byte messages a second
protocol: mqtt-3.1.1
driver: paho
clients: 4
rate: 10
size: 64
qos: 0
baseline: 0s
duration: 1s
cooldown: 0s
sample-interval: 1s
seed: 1
repeat: 3
threshold: lost==0
broker:
  - base=process
  - head=process
groups:
  - name: subscribers
    role: subscriber
    share: 50%
    topics: pair/{pair}
  - name: publishers
    role: publisher
    share: 50%
    topics: pair/{pair}
