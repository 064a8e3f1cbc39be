description: 1000 pairs at QoS 1, after the Open MQTT Benchmark Suite, for 30 s rather than its 30 min
clients: 2000
qos: 1
size: 16
rate: 1
duration: 30s
repeat: 3
