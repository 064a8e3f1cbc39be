description: 2000 two-way devices go offline for 2 s, and all connect and subscribe again at the same instant
clients: 2001
qos: 1
rate: 1
duration: 10s
repeat: 3
groups:
  - name: backend
    role: publisher
    count: 1
    topics: fleet/command
    subscribe: device/+/telemetry
  - name: devices
    role: publisher
    topics: device/{i}/telemetry
    subscribe: fleet/command
    offline: 3s..5s
