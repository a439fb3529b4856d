"""How often the block diagram's and general renewal's 90% intervals hold the truth, on three racing cars.

Run ``python benchmarks/repair_coverage.py [--fleets N] [ROW ...]``. The rows tell three causes of a shortfall
apart. With truths drawn from the priors of the fit, only wrong code can miss 90%. With one fixed truth, the
priors can. With a truth of another kind, the model can.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

import bayesrepair as br
from bayesrepair.processes.priors import Between, Gamma, LogNormal, Uniform, prior_math

ENDS, AGES = [2500, 1976, 800], [250, 1500, 3000]
FRONT, REAR = ["left front brake", "right front brake"], ["left rear brake", "right rear brake"]
CAR = br.Diagram(
    br.Series("engine", "transmission", "front suspension", "rear suspension", *FRONT, *REAR),
    identical={"front brake": FRONT, "rear brake": REAR},
    services=[br.Service(["front brake", "rear brake"], every=305, on_failure=True, name="brakes")],
)
TRUE = {
    "engine": ("weibull", {"shape": 2.6, "scale": 1230}),
    "transmission": ("lognormal", {"sigma": 0.5281, "scale": np.exp(6.91)}),
    "front suspension": ("lognormal", {"sigma": 0.563, "scale": np.exp(7.215)}),
    "rear suspension": ("weibull", {"shape": 2.14, "scale": 1606}),
    "front brake": ("weibull", {"shape": 5.8, "scale": 474}),
    "rear brake": ("weibull", {"shape": 5.8, "scale": 556}),
}
DEFAULT = {name: (law, {}) for name, (law, _) in TRUE.items()}
WEAR = {"weibull": {"shape": Between(1.5, 6)}, "lognormal": {"sigma": Between(0.3, 1)}}
WEARING = {name: (law, WEAR[law]) for name, (law, _) in TRUE.items()}
PROPER = {
    name: (law, WEAR[law] | {"scale": LogNormal(np.log(values["scale"]), 0.5)})
    for name, (law, values) in TRUE.items()
}
RENEWAL = br.Kijima(2, ref_age=2500)
KIJIMA = {"beta": 2.12, "eta": 666, "q": 0.76}  # the estimates from the racing_cars data
KIJIMA_PRIORS = {"beta": LogNormal(np.log(2), 0.3), "m_ref": Gamma(4, 0.25), "q": Uniform(0, 1)}


def car(lives):
    return replace(CAR, lives={name: br.Life(law, **values) for name, (law, values) in lives.items()})


def drawn(values, rng):
    return {name: float(prior_math.draw(prior, 1, rng)[0]) for name, prior in values.items()}


def diagram_world(lives, histories=400_000):
    """Return a way to make logs, and the true expected failures."""
    true = car(lives)
    expected = br.simulate_diagram(true, AGES, histories=histories, seed=1).expected_failures["estimate"]
    return lambda seed: true.simulate(ENDS, seed=seed), expected.to_numpy()


def kijima_world(values):
    def log(seed):
        return br.simulate(RENEWAL, values, ENDS, seed=seed)

    return log, br.mle.fit(log(0), RENEWAL, fixed=values).expected_failures(AGES)


def diagram(lives):
    def band(fleet, seed):
        fits = br.fit_components(fleet, car(lives), engine="exact", draws=100, seed=seed)
        found = br.simulate_diagram(car(lives), AGES, fits=fits, draws=200, histories=40_000, seed=seed)
        return found.expected_failures[["lower", "upper"]].to_numpy().T

    return band


def renewal(priors):
    def band(fleet, seed):
        post = br.fit(fleet, RENEWAL, priors=priors, engine="exact", draws=100, seed=seed)
        return post.curve("expected_failures", AGES)[["lower", "upper"]].to_numpy().T

    return band


def rows():
    """Return each row's method, its truth in words, a way to get that truth, and a way to fit."""
    the_car, the_kijima = diagram_world(TRUE), kijima_world(KIJIMA)

    def any_car(rng):
        return diagram_world({name: (law, drawn(x, rng)) for name, (law, x) in PROPER.items()}, 20_000)

    def any_kijima(rng):
        return kijima_world(drawn(KIJIMA_PRIORS, rng))

    notebook = WEARING | {"transmission": ("weibull", WEAR["weibull"])}
    return [
        ("Block diagram", "Drawn from the priors", any_car, diagram(PROPER)),
        ("Block diagram, default priors", "The car", lambda _: the_car, diagram(DEFAULT)),
        ("Block diagram, wear-out priors", "The car", lambda _: the_car, diagram(WEARING)),
        ("The same, with a Weibull transmission", "The car", lambda _: the_car, diagram(notebook)),
        ("General renewal", "Drawn from the priors", any_kijima, renewal(KIJIMA_PRIORS)),
        ("General renewal, default priors", "General renewal", lambda _: the_kijima, renewal(None)),
        ("General renewal, default priors", "The car", lambda _: the_car, renewal(None)),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="*", help="the rows to run, from 1; by default all")
    parser.add_argument("--fleets", type=int, default=150)
    options = parser.parse_args()
    warnings.simplefilter("ignore", br.AnalysisWarning)
    print(f"Held, with the truth below and above the interval in brackets, in {options.fleets} fleets.\n")
    print(f"| Fit | Truth | {' | '.join(f'{age:,} km' for age in AGES)} |\n{'|---' * 5}|")
    for number, (method, truth, world, band) in enumerate(rows(), 1):
        if options.rows and number not in options.rows:
            continue
        rng, misses = np.random.default_rng(number), []
        for seed in range(options.fleets):
            log, expected = world(rng)
            lower, upper = band(log(seed), int(rng.integers(2**31)))
            misses.append([expected < lower, expected > upper])
        cells = [f"{1 - low - high:.0%} ({low:.0%}, {high:.0%})" for low, high in np.mean(misses, axis=0).T]
        print(f"| {method} | {truth} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
