"""The tight predictor, under its public name. It lives in `riap_control.reach`."""

from riap_control.reach.predictor import COMPILED, predict

__all__ = ["COMPILED", "predict"]
