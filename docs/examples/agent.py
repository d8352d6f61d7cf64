"""Train a small ABR agent one segment at a time, then set it against the built-in policies."""

import random
import sys
import tempfile
from collections import defaultdict

import uprez


class Agent:
    """Learns what each rung has paid at each level of the buffer and the link."""

    name = "agent"

    def __init__(self):
        self.values = defaultdict(float)

    def situation(self, state):
        link_bps = state.downloads[-1].rate_bps if state.downloads else 0
        return int(state.buffer_s // 4), sum(rate < link_bps for rate in state.rates_bps)

    def choose(self, state, now_s):
        return max(range(len(state.rates_bps)), key=lambda rung: self.values[self.situation(state), rung])


with tempfile.TemporaryDirectory() as library:
    title = str(uprez.package(sys.argv[1], library, settings=uprez.PackageSettings(segment_s=1)))
    agent, dice = Agent(), random.Random(0)
    session = uprez.SteppedSession(title, uprez.Settings(sr_fps=30))
    for _ in range(200):
        state = session.reset(f"{dice.randrange(60, 600)}k")
        while state:
            rung = dice.randrange(len(state.rates_bps)) if dice.random() < 0.2 else agent.choose(state, 0)
            step = session.step(rung)
            reward = state.rates_bps[step.rung] / state.rates_bps[-1] - step.stall_s
            key = agent.situation(state), rung
            agent.values[key] += 0.1 * (reward - agent.values[key])
            state = step.state

    policies = [uprez.Settings(abr=abr, sr_fps=30) for abr in (agent, "bola", "optimal")]
    for run in uprez.describe_runs(uprez.simulate(title, ["200k"], policies)):
        print(f"{run['abr']}: QoE {run['qoe_linear']:.3f}, shortfall {run['shortfall']:.3f}")
