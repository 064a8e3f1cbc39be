description: 100 paho clients in pairs, each publisher sending ten 64-byte messages a second
driver: paho
clients: 100
rate: 10
size: 64
baseline: 2s
duration: 10s
cooldown: 2s
repeat: 10
