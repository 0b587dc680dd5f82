from experiments import zosh


def test_more_runs_narrow_the_interval_without_sampling(tmp_path):
    rows = {row.what: row.ours for row in zosh.run(0.2, tmp_path, ["pso"], [4, 64])}
    few, many = (
        float(rows[f"pso, {runs} runs: width without sampling"].split(",")[0]) for runs in (4, 64)
    )
    assert many < few
