description: 1 publisher to 1000 subscribers at QoS 1, after the Open MQTT Benchmark Suite, for 30 s rather than its 30 min
clients: 1001
qos: 1
size: 16
rate: 1
duration: 30s
repeat: 3
groups:
  - role: subscriber
    topics: news
  - role: publisher
    count: 1
    topics: news
