description: Batched and unbatched load over WebSocket, for comparing brokers
transport: ws
protocol: mqtt-3.1.1
driver: native
rate: max
size: 64
baseline: 250ms
duration: 2s
cooldown: 0s
sample-interval: 250ms
repeat: 3
cases:
  - name: batched
    clients: 100
    window: 128
  - name: unbatched
    clients: 1000
    window: 1
