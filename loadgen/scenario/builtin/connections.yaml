description: 10,000 connections at 100 a second, after the Open MQTT Benchmark Suite, held for 30 s rather than its 30 min
clients: 10000
qos: 1
connect-rate: 100
tolerate-connect-failures: true
duration: 30s
repeat: 3
groups:
  - role: subscriber
    topics: device/{i}
