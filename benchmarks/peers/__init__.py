"""The lane keepers that ours is compared with. They are not part of the installed package."""

import importlib
import json
from pathlib import Path

GAINS_FILE = Path(__file__).with_name("gains.json")
GAINS_VERSION = 1

# name: (title, module, class, the peer whose gains it uses)
PEERS = {
    "stanley": ("Stanley", "classical", "Stanley", "stanley"),
    "pursuit": ("Pure pursuit", "classical", "PurePursuit", "pursuit"),
    "lqr": ("LQR with feed-forward", "classical", "Lqr", "lqr"),
    "cvxpy": ("Nominal MPC, cvxpy", "mpc_cvxpy", "CvxpyMpc", "osqp"),
    "osqp": ("Nominal MPC, OSQP", "mpc_osqp", "OsqpMpc", "osqp"),
    "do-mpc": ("Multi-stage MPC, do-mpc", "mpc_multistage", "MultiStageMpc", "osqp"),
}


def peer_class(name):
    """Imported on demand, so that each peer needs only its own libraries."""
    _, module, attribute, _ = PEERS[name]
    return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)


def make_peer(name, config, speeds, gains=None):
    """A controller for `drive`, which commands `speeds`, one per step."""
    if gains is None:
        stored = json.loads(GAINS_FILE.read_text())["gains"]
        gains = stored.get(PEERS[name][3], stored["lqr"])  # the MPCs have LQR's cost
    return peer_class(name)(config, speeds, gains)
