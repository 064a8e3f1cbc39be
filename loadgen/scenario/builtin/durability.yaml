description: What a broker keeps of its acknowledged messages across a stop, a kill and a power loss, and how fast it acknowledges them
protocol: mqtt-3.1.1
driver: native
durable: true
clients: 20
qos: 1
rate: 100
baseline: 500ms
duration: 6s
cooldown: 0s
sample-interval: 250ms
repeat: 3
groups:
  - role: subscriber
    persistent: true
  - role: publisher
cases:
  - name: stop
    fault: stop at 2s
    subscribers.offline: 0s..4s
  - name: kill
    fault: kill at 2s
    subscribers.offline: 0s..4s
  - name: power-loss
    fault: power-loss at 2s
    subscribers.offline: 0s..4s
  - name: no-fault
    rate: max
    duration: 2s
