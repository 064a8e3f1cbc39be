description: 10 waves of 1000 clients that connect, subscribe and leave, to see whether the broker's memory keeps growing
clients: 1000
waves: 10
baseline: 1s
duration: 500ms
cooldown: 1s
sample-interval: 250ms
repeat: 3
groups:
  - role: subscriber
    topics:
      - device/{i}/command
      - device/{i}/config/#
