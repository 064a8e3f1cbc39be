description: 1000 publishers to 5 shared subscribers at QoS 1, after the Open MQTT Benchmark Suite, for 30 s rather than its 30 min
protocol: mqtt-5
clients: 1005
qos: 1
size: 16
rate: 1
duration: 30s
repeat: 3
groups:
  - role: subscriber
    count: 5
    topics: $share/workers/device/+
  - role: publisher
    topics: device/{i}
