description: Eight shapes of load for comparing brokers, most of them as fast as the broker can go
protocol: mqtt-3.1.1
driver: native
rate: max
size: 64
baseline: 250ms
duration: 2s
cooldown: 0s
sample-interval: 250ms
repeat: 5
cases:
  - name: batched
    clients: 100
    window: 128
  - name: qos-1
    clients: 100
    qos: 1
    window: 8
  - name: unbatched
    clients: 1000
    window: 1
  - name: fan-out
    clients: 101
    window: 128
    groups:
      - role: subscriber
        topics: news
      - role: publisher
        count: 1
        topics: news
  - name: fan-in
    clients: 101
    window: 16
    groups:
      - role: subscriber
        count: 1
        topics: device/+/data
      - role: publisher
        topics: device/{i}/data
  - name: 4-kib
    clients: 100
    size: 4KiB
    window: 16
  - name: idle
    clients: 10000
    groups:
      - role: subscriber
        topics: device/{i}
  - name: bench-1000
    clients: 1000
    rate: 10
