description: No clients, to show what the broker costs when idle
driver: paho
clients: 0
rate: 10
size: 64
baseline: 2s
duration: 10s
cooldown: 2s
repeat: 10
