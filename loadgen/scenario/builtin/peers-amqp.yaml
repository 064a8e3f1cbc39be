description: Three shapes of AMQP load for comparing brokers, as fast as the broker can go
protocol: amqp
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
    clients: 8
    window: 1024
  - name: confirmed
    window: 256
    groups:
      - role: subscriber
        count: 4
        ack-every: 100
        prefetch: 1000
      - role: publisher
        count: 4
        confirm: true
  - name: unbatched
    clients: 100
    window: 1
