description: 100 devices keep 500 retained topics up to date, and 10 dashboards subscribe to all of them late
qos: 1
duration: 5s
repeat: 3
groups:
  - name: dashboards
    role: subscriber
    count: 10
    topics: state/#
    offline: 0s..3s
  - name: devices
    role: publisher
    topics: state/{i}/{0..4}
    retain: true
    rate: 2
