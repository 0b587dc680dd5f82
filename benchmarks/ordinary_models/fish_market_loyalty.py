"""Buyer loyalty in a perishable-goods market (after Weisbuch, Kirman & Herreiner)."""

import math
import random


def model(n_buyers=40, n_sellers=4, days=120, beta=0.4, forget=0.1, resale=2.0, step=0.02):
    J = [[0.0] * n_sellers for _ in range(n_buyers)]
    price = [random.uniform(0.8, 1.2) for _ in range(n_sellers)]
    expected = [n_buyers / n_sellers] * n_sellers
    loyalty, mean_price = [], []

    for _ in range(days):
        stock = [math.ceil(e) for e in expected]
        visits = [0] * n_sellers
        order = 0.0

        for i in random.sample(range(n_buyers), n_buyers):
            weights = [math.exp(beta * x) for x in J[i]]
            s = random.choices(range(n_sellers), weights=weights)[0]
            visits[s] += 1
            J[i] = [(1 - forget) * x for x in J[i]]
            if stock[s] > 0 and price[s] < resale:
                stock[s] -= 1
                J[i][s] += resale - price[s]
            order += sum(w * w for w in weights) / sum(weights) ** 2

        for s in range(n_sellers):
            if visits[s] > math.ceil(expected[s]):
                price[s] *= 1 + step
            elif stock[s] > 0:
                price[s] = max(0.5, price[s] * (1 - step))
            expected[s] += 0.3 * (visits[s] - expected[s])

        loyalty.append(order / n_buyers)
        mean_price.append(sum(price) / n_sellers)

    return {"loyalty": loyalty, "price": mean_price}
