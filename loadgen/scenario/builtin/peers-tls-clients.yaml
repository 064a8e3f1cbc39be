description: What each of 5000 TLS clients costs a broker, when idle and after one large message
transport: tls
key-exchange: x25519
protocol: mqtt-3.1.1
driver: native
clients: 5000
baseline: 250ms
cooldown: 0s
sample-interval: 250ms
repeat: 3
cases:
  - name: idle
    duration: 1s
    groups:
      - role: subscriber
        topics: device/{i}
  # The messages are spread over 6.25 s, so that none waits for another, and the clients are then idle.
  - name: after-64-kib
    duration: 7s
    groups:
      - role: publisher
        topics: device/{i}
        subscribe: device/{i}
        size: 64KiB
        rate: 0.16
        messages: 1
