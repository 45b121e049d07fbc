"""The lane keepers that ours is compared with. They are not part of the installed package."""

import importlib
import json
from pathlib import Path

GAINS_FILE = Path(__file__).with_name("gains.json")
GAINS_VERSION = 2

# name: (title, module, class, the peer whose tuned gains it uses)
PEERS = {
    "daqp": ("MPC, DAQP", "mpc_daqp", "DaqpMpc", "daqp"),
    "hpipm": ("MPC, HPIPM", "mpc_hpipm", "HpipmMpc", "daqp"),
    "cvxpy": ("MPC, cvxpy", "mpc_cvxpy", "CvxpyMpc", "daqp"),
    "stanley": ("Stanley", "classical", "Stanley", "stanley"),
    "look-ahead": ("Look-ahead", "classical", "PacedLookAhead", None),
}


def peer_class(name):
    """Imported on demand, so that each peer needs only its own libraries."""
    _, module, attribute, _ = PEERS[name]
    return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)


def stored_gains():
    """By car, then by peer."""
    return json.loads(GAINS_FILE.read_text())["gains"]


def make_peer(name, car, config, pace):
    """A controller for `drive`, tuned for `car`. It believes `config`; `pace` sets its speed."""
    return peer_class(name)(config, pace, stored_gains()[car].get(PEERS[name][3]))
