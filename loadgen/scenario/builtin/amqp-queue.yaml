description: 30% consumers and 70% publishers on up to 10 shared AMQP queues, with confirms and acknowledgements
clients: 100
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
