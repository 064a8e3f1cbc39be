description: The load of amqp-queue with 0, 10, 100 and 1000 clients
protocol: amqp
exchange: default
rate: 10
size: 64
confirm: true
ack-every: 1
prefetch: 100
duration: 10s
repeat: 10
groups:
  - name: consumers
    role: subscriber
    share: 30%
    queue: work-{pair%10}
  - name: producers
    role: publisher
    share: 70%
    topics: work-{pair%10}
sweep:
  clients: [0, 10, 100, 1000]
