# The system of the paper's first figure, ẋ = −θ x + u + ω.
A: [[0]]
phi: [[[-1]]]
B: [[1]]
D: [[1]]
theta: [[1, 2]]
omega: [[-0.05, 0.05]]
x0: [[1.0, 1.1]]
noise: [[-0.01, 0.01], [-0.01, 0.01]]
X: [[-2, 2]]
U: [[-1, 1]]
horizon: 3.0
step: 0.05
duration: 10.0
