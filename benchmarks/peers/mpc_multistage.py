"""do-mpc's multi-stage robust MPC: a scenario tree with one branch for each corner of Θ."""

import itertools
import warnings

import casadi
import numpy as np

from peers.base import Model, Peer, cost_rows
from peers.mpc_osqp import SLACK_WEIGHT, STEPS

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it lists its optional features
    import do_mpc

warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")  # about do-mpc's calls


class MultiStageMpc(Peer):
    """The cost and the limits of the nominal MPC, on exact discrete models of the four corners."""

    def __init__(self, config, speeds, gains):
        super().__init__(config, speeds, gains)
        self._corners = [Model(config, corner) for corner in itertools.product(*self.box)]
        model = do_mpc.model.Model("discrete")
        x, u = model.set_variable("_x", "x", (5, 1)), model.set_variable("_u", "u")
        step = model.set_variable("_p", "step", (5, 7))
        bend, low, high, per_heading, effort = (
            model.set_variable("_tvp", name)
            for name in ("bend", "low", "high", "per_heading", "effort")
        )
        model.set_rhs("x", step @ casadi.vertcat(x, u, bend))
        model.setup()

        mpc = self._mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.n_robust = STEPS, 1
        mpc.settings.t_step = config.control.period
        mpc.settings.store_lagr_multiplier = False
        mpc.settings.supress_ipopt_output()
        constant = ("hessian_constant", "jac_c_constant", "jac_d_constant")  # it is a QP
        mpc.settings.nlpsol_opts.update({f"ipopt.{name}": "yes" for name in constant})
        mpc.settings.nlpsol_opts.update(
            {"ipopt.warm_start_init_point": "yes", "ipopt.mu_init": 1e-6, "ipopt.tol": 1e-5}
        )
        track = x[0] ** 2 + (per_heading * x[1] + gains["damping"] * x[2]) ** 2
        mpc.set_objective(mterm=track, lterm=track + (effort * (u - x[4])) ** 2)
        mpc.set_rterm(u=0.0)
        mpc.bounds["lower", "_u", "u"] = -config.steering.max_angle
        mpc.bounds["upper", "_u", "u"] = config.steering.max_angle
        mpc.set_nl_cons("rate", casadi.vertcat(u - x[4], x[4] - u), ub=self.reach)
        mpc.set_nl_cons(
            "lane", casadi.vertcat(x[0] - high, low - x[0]), ub=0.0, soft_constraint=True,
            penalty_term_cons=SLACK_WEIGHT,
        )  # fmt: skip
        self._branches, self._preview = mpc.get_p_template(4), mpc.get_tvp_template()
        mpc.set_p_fun(lambda _: self._branches)
        mpc.set_tvp_fun(lambda _: self._preview)
        mpc.setup()
        mpc.set_initial_guess()
        edge = np.ones(STEPS + 1)
        self._solve(np.zeros(5), config.sim.start_speed, 0 * edge, -edge, edge)

    def steer(self, state, s, speed):
        before = s - speed * self.config.control.period  # do-mpc bounds the first state too
        corridor = self.corridor(before, speed, STEPS + 1)
        return self._solve(state, speed, self.ahead(s, speed, STEPS + 1), *corridor)

    def _solve(self, state, speed, bends, low, high):
        rows = cost_rows(self.config, self.gains, max(speed, self.model.speeds[0]))
        steps = [np.column_stack(corner.at(speed)).ravel("F") for corner in self._corners]
        weights = np.tile([rows[1, 1], rows[2, 5]], (STEPS + 1, 1))
        self._branches.master = casadi.DM(np.concatenate(steps))
        self._preview.master = casadi.DM(np.c_[bends, low, high, weights].ravel())
        command = self._mpc.make_step(state).item()
        self.failures += not self._mpc.solver_stats["success"]
        self._mpc.reset_history()
        return command
