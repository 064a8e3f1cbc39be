description: A short, steady load for telling whether a change made a broker worse
driver: native
clients: 100
rate: 400
size: 64
baseline: 0s
duration: 400ms
cooldown: 0s
sample-interval: 100ms
repeat: 16
