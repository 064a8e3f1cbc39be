description: Many short bursts at full rate, for telling whether a change made a broker worse
driver: native
clients: 100
# At a fixed rate a fast broker's CPU time is mostly the kernel waking it, which is noisy and hides the broker's own code.
rate: max
size: 64
baseline: 0s
duration: 400ms
cooldown: 0s
sample-interval: 100ms
repeat: 10
