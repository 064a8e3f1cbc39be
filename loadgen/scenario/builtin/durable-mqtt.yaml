description: What QoS 1 messages for persistent sessions cost a broker that keeps them on disk, as fast as it can go and at a set rate
protocol: mqtt-3.1.1
driver: native
durable: true
clients: 100
qos: 1
size: 64
window: 64
baseline: 250ms
duration: 4s
cooldown: 0s
sample-interval: 250ms
repeat: 3
groups:
  - role: subscriber
    persistent: true
  - role: publisher
cases:
  - name: max
    rate: max
  - name: paced
    rate: 100
