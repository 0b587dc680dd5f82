"""An infection spreads through random contacts. abmfit seeds the simulation and runs it."""

import starsim as ss


def outbreak(beta, people=1000, length=30):
    disease = ss.SIR(beta=beta, init_prev=0.02, p_death=0)
    return ss.Sim(n_agents=people, diseases=disease, networks=ss.RandomNet(), dur=length - 1)
