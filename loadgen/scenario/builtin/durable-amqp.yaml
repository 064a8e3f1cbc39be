description: How fast a broker confirms persistent AMQP messages for durable queues, with consumers and without
protocol: amqp
driver: native
exchange: default
durable: true
rate: max
size: 64
window: 1024
confirm: true
persistent: true
baseline: 250ms
cooldown: 0s
sample-interval: 250ms
repeat: 3
cases:
  - name: consumed
    duration: 4s
    groups:
      - role: subscriber
        count: 4
        queue: work-{i}
        ack-every: 100
        prefetch: 1000
      - role: publisher
        count: 4
        topics: work-{i}
  - name: stored
    groups:
      - role: publisher
        count: 4
        queue: work-{i}
        topics: work-{i}
        # In a fixed time, a fast broker would reach the limit of its queues.
        messages: 100000
