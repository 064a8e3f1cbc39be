description: 1 publisher to 100 consumers through an AMQP fanout exchange, each with a queue of its own
protocol: amqp
exchange: fanout
clients: 101
rate: 10
size: 64
confirm: true
duration: 10s
repeat: 10
groups:
  - name: consumers
    role: subscriber
    topics: news
  - name: producers
    role: publisher
    count: 1
    topics: news
