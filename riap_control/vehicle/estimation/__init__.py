"""The parts of `StiffnessEstimator`, in plain floats because they run in the control step."""
