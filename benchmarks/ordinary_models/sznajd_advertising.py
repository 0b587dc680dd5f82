import random


def model(n=200, sweeps=80, initial_up=0.4, advertising=0.05, independence=0.02):
    # Sznajd chain: a pair that agrees convinces its two outer neighbours
    spins = [1 if random.random() < initial_up else -1 for _ in range(n)]
    magnetisation = []

    for _ in range(sweeps):
        for _ in range(n):
            i = random.randint(0, n - 1)
            a, b = spins[i], spins[(i + 1) % n]
            for target in (i - 1, (i + 2) % n):
                if random.random() < independence:
                    spins[target] = random.choice([-1, 1])
                elif a == b:
                    spins[target] = a
                elif random.random() < advertising:
                    spins[target] = 1

        m = sum(spins) / n
        magnetisation.append(m)
        if abs(m) == 1:
            break

    # pad so that runs can be averaged
    magnetisation += [magnetisation[-1]] * (sweeps - len(magnetisation))
    return magnetisation
