# An inverted pendulum: x is the angle and its rate, θ is g / l and the friction. It is unstable,
# so a preliminary feedback moves its poles to −2 and −8.
A: [[0, 1], [0, 0]]
phi:
  - [[0, 0], [1, 0]]
  - [[0, 0], [0, -1]]
B: [[0], [1]]
D: [[0], [1]]
feedback: [[-26, -9.8]]
theta: [[9.5, 10.5], [0.1, 0.3]]
omega: [[-0.1, 0.1]]
x0: [[0.28, 0.3], [-0.02, 0.02]]
noise: [[-0.002, 0.002], [-0.005, 0.005], [-0.02, 0.02], [-0.05, 0.05]]
X: [[-0.4, 0.4], [-1.5, 1.5]]
U: [[-8, 8]]
horizon: 2.0
step: 0.02
duration: 5.0
