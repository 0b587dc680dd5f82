from experiments import schelling_posterior


def test_the_posterior_narrows_about_the_books_estimate(tmp_path):
    ours = {row.what: row.ours for row in schelling_posterior.run(0.01, tmp_path)}
    low, high = map(float, ours["h = 1: 95% interval"].split(" to "))
    assert 0.2 < low < 0.289 < high < 0.4
    assert ours["h = 10: standard deviation"] > ours["h = 5: standard deviation"]
    assert ours["h = 10: draws kept"] > ours["h = 5: draws kept"] > ours["h = 1: draws kept"]
    assert ours["Peak memory, MB"] < 1000
