import numpy as np

POP = np.array([22000, 58000, 20000])  # children, adults, elderly
CONTACTS = np.array([[9.0, 5.0, 0.8], [1.9, 8.0, 1.2], [0.9, 3.5, 3.0]])
HOSP = np.array([0.002, 0.02, 0.15])


def model(
    rng,
    q=0.04,
    latent=3.0,
    infectious=5.0,
    days=180,
    dt=0.5,
    trigger=60,
    release=15,
    reduction=0.65,
):
    """Chain-binomial SEIR with a lockdown switched by hospital occupancy."""
    Inf = np.array([0, 10, 0])
    E = np.zeros(3, dtype=int)
    S = POP - Inf
    beds, lockdown, days_closed = 0, False, 0
    cases = np.zeros(days)
    occupancy = np.zeros(days)

    for day in range(days):
        if not lockdown and beds > trigger:
            lockdown = True
        elif lockdown and beds < release:
            lockdown = False
        days_closed += lockdown
        C = CONTACTS * (1 - reduction) if lockdown else CONTACTS

        for _ in range(int(1 / dt)):
            foi = q * C.dot(Inf / POP)
            new_E = rng.binomial(S, 1 - np.exp(-foi * dt))
            new_I = rng.binomial(E, 1 - np.exp(-dt / latent))
            new_R = rng.binomial(Inf, 1 - np.exp(-dt / infectious))
            S -= new_E
            E += new_E - new_I
            Inf += new_I - new_R
            beds += rng.binomial(new_R, HOSP).sum() - rng.binomial(beds, dt / 8)
            cases[day] += new_I.sum()
        occupancy[day] = beds

    return {"cases": cases, "occupancy": occupancy, "days_closed": days_closed}
