description: 70% subscribe to 3 topics of 10; 30% each connect, publish one message and leave
driver: paho
clients: 100
size: 26
connect-rate: 1/5ms
sample-interval: 200ms
repeat: 10
groups:
  - role: subscriber
    share: 70%
    topics: topic/{0..9}
    choose: 3
  - role: publisher
    share: 30%
    topics: topic/{0..9}
    choose: 1
    transient: true
    messages: 1
    rate: 1000
