"""Check what the README and the manual say of aggregate, GEMAct and actuar, against those packages.

Run it after ``pip install ".[benchmark]"``, with an ``Rscript`` that has actuar on the path.
Each line has a claim, their number and ours. The exit status is 1 if a claim fails, or if a
peer has no claim for some row of the README's table. That a peer lacks a feature is judged by its
public names, which is evidence and not proof.
"""

import argparse
import contextlib
import inspect
import io
import logging
import math
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from scipy_rare import (
    CramerLundberg,
    SumTail,
    capped,
    clayton_copula,
    empirical,
    frank_copula,
    gaussian_copula,
    gumbel_copula,
    joint,
    layer,
    mixture,
    retained,
    t_copula,
    truncated,
    zero_modified,
)

# GEMAct logs every step to the stream that it finds on import.
with contextlib.redirect_stderr(io.StringIO()):
    import aggregate
    import gemact
logging.getLogger("aggregate").setLevel(logging.ERROR)

CLAIM, COUNT = stats.lognorm(1, scale=50), stats.poisson(10)
GROSS = SumTail(CLAIM, n=COUNT)
IN_LAYER = SumTail(layer(CLAIM, 100, 400), n=COUNT)
KEPT = SumTail(retained(CLAIM, 100, 400), n=COUNT)
CEDED = SumTail(layer(IN_LAYER, 200, 800))
#: The same claims if ten of them a year reach the layer.
PAYMENTS = SumTail(truncated(layer(CLAIM, 100, 400), 0, math.inf), n=COUNT)
RUIN = CramerLundberg(stats.expon(), safety_loading=0.25).ruin_probability(10)
#: Its 90% quantile is an atom.
TABLE = SumTail(empirical([1, 2, 10], weights=[0.5, 0.3, 0.2]), n=stats.poisson(1))
#: Claims that are not of phase type.
HEAVY_RUIN = CramerLundberg(CLAIM, safety_loading=0.25).ruin_probability(1000)
LINES = [stats.lognorm(1, scale=50), stats.gamma(2, scale=40)]

# The rows of the README's table.
GRID, SHORTFALL, LAYERS = "Grid", "Expected shortfall", "Per-claim layers"
ANNUAL = "Annual deductible and limit"
WHOLE_NET = "Net of a per-claim layer that has an annual limit"
COPULAS, ALLOCATION = "Copulas", "Capital allocation"
ANY_TIME, HORIZON = "Ruin at any time", "Ruin within a horizon"

#: What the name of a function or an argument for a feature would hold.
WORDS = {
    SHORTFALL: "shortfall|tvar|cvar|^cte$|^es$",
    ANNUAL: "annual|aggr.*(deduct|limit|cover)|reinst|stop.?loss",
    WHOLE_NET: "annual|aggr.*(deduct|limit|cover)|reinst",
    COPULAS: "copula|iman",
    ALLOCATION: "alloc|euler|cotvar|contribution",
    ANY_TIME: "ruin|lundberg|khinchine|surplus",
    HORIZON: "horizon|finite.?time|seal",
}


class Claim(NamedTuple):
    """Two numbers that are said to agree. The default tolerance allows for the peers' grids."""

    text: str
    theirs: float
    ours: float
    rtol: float = 2e-3
    #: The row of the README's table that it bears out, if any.
    row: str = ""


def lacks(names: Iterable[str], *rows: str) -> Iterator[Claim]:
    """Claim that none of a package's names speaks of these rows' features."""
    names = set(names)
    for row in rows:
        found = sorted(name for name in names if re.search(WORDS[row], name, re.IGNORECASE))
        yield Claim(f"no such name among {len(names)}: {found}", len(found), 0, row=row)


def public_names(package: Any) -> Iterator[str]:
    """Yield a package's names, its classes' members, and the arguments of its functions."""
    for name, value in vars(package).items():
        if not str(getattr(value, "__module__", "")).startswith(package.__name__):
            continue
        members = inspect.getmembers(value) if inspect.isclass(value) else []
        for member_name, member in [(name, value), *members]:
            if member_name == "__init__" or not member_name.startswith("_"):
                yield member_name
                if inspect.isfunction(member):
                    yield from inspect.signature(member).parameters


def rows_of_readme() -> list[str]:
    page = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    section = page.split("## Beside other packages")[1].split("\n## ")[0]
    return re.findall(r"^\| (\w[^|]*) \|", section, re.MULTILINE)


def of_aggregate() -> Iterator[Claim]:
    def build(program: str, step: float = 1 / 4) -> Any:
        return aggregate.build(f"agg Book {program}", bs=step, log2=16)

    def same(program: str, total: SumTail, row: str = "") -> Claim:
        return Claim(program, build(program).tvar(0.99), total.expected_shortfall(0.99), row=row)

    book = "10 claims sev 50 * lognorm 1"
    gross = build(f"{book} poisson")
    yield Claim("q", gross.q(0.99), GROSS.value_at_risk(0.99))
    yield Claim("sf", gross.sf(2000), GROSS.sf(2000))
    yield same(f"{book} poisson", GROSS, SHORTFALL)
    yield same(f"{book} fixed", SumTail(CLAIM, n=10))
    yield same(f"{book} mixed gamma 0.5", SumTail(CLAIM, n=stats.nbinom(4, 4 / 14)))
    by_moments = stats.lognorm(math.sqrt(math.log(1 + 0.75**2)), scale=50 / math.hypot(1, 0.75))
    yield same("10 claims sev lognorm 50 cv 0.75 poisson", SumTail(by_moments, n=COUNT))
    gamma = stats.gamma(1 / 0.75**2, scale=50 * 0.75**2)
    yield same("10 claims sev gamma 50 cv 0.75 poisson", SumTail(gamma, n=COUNT))
    yield same("10 claims 400 xs 100 sev 50 * lognorm 1 poisson", PAYMENTS)
    yield same("10 claims 400 xs 100 sev 50 * lognorm 1 ! poisson", IN_LAYER)
    yield same(f"{book} occurrence ceded to 400 xs 100 poisson", IN_LAYER, LAYERS)
    yield same(f"{book} occurrence net of 400 xs 100 poisson", KEPT, LAYERS)
    yield same(
        f"{book} occurrence ceded to 400 xs 100 poisson aggregate ceded to 800 xs 200",
        CEDED,
        ANNUAL,
    )
    yield same(f"{book} occurrence ceded to 0.3 so 400 xs 100 poisson", 0.3 * IN_LAYER)
    yield same(
        f"{book} occurrence net of 400 xs 100 poisson aggregate net of 800 xs 200",
        SumTail(retained(KEPT, 200, 800)),
        ANNUAL,
    )
    # The other way to join the two clauses gives only what the annual terms hand back.
    yield same(
        f"{book} occurrence ceded to 400 xs 100 poisson aggregate net of 800 xs 200",
        SumTail(retained(IN_LAYER, 200, 800)),
        WHOLE_NET,
    )
    yield Claim("pareto", build("1 claim sev 10 * pareto 3 fixed").sev.sf(15), (10 / 15) ** 3, 1e-9)
    ruin = build("1 claim sev 1 * expon poisson", 1 / 256).cramer_lundberg(0.25)[0]
    yield Claim("cramer_lundberg", ruin.loc[10.0], RUIN, 0.01, ANY_TIME)
    for count in ("poisson", "mixed gamma 0.5"):
        ruin = build(f"{book} {count}").cramer_lundberg(0.25)[0]
        text = f"lognormal claims arrive as Poisson under `{count}`"
        yield Claim(text, ruin.loc[1000.0], HEAVY_RUIN, 0.01, ANY_TIME)
    chosen = aggregate.build(f"agg Book {book} poisson")
    yield Claim("a grid that it chooses", chosen.q(0.99), GROSS.value_at_risk(0.99), row=GRID)
    table = build("1 claim dsev [1 2 10] [.5 .3 .2] poisson", 1)
    yield Claim("tvar at an atom", table.tvar(0.9), TABLE.expected_shortfall(0.9), 1e-9)
    mixed = mixture(stats.lognorm([1, 0.5], scale=[50, 200]), [0.9, 0.1])
    yield same("10 claims sev [50 200] * lognorm [1 .5] wts [.9 .1] poisson", SumTail(mixed, COUNT))
    modified = zero_modified(COUNT, 0.3)
    yield Claim(
        "zm takes the mean after the change",
        build("10 claims sev 50 * lognorm 1 poisson zm 0.3").est_m,
        10 * CLAIM.mean(),
    )
    yield same(
        f"{modified.mean():.9f} claims sev 50 * lognorm 1 poisson zm 0.3", SumTail(CLAIM, modified)
    )
    yield from of_aggregate_portfolio()
    yield from lacks(public_names(aggregate), WHOLE_NET, HORIZON)


def of_aggregate_portfolio() -> Iterator[Claim]:
    program = (
        "port Both agg A 1 claim sev 50 * lognorm 1 fixed agg B 1 claim sev 40 * gamma 2 fixed"
    )
    both, total = aggregate.build(program, bs=1 / 4, log2=16), SumTail(LINES)
    shares = zip(both.cotvar(0.99), total.allocate(0.99), strict=False)  # Their last is the total.
    for theirs, ours in shares:
        yield Claim("cotvar", theirs, ours, row=ALLOCATION)
    at_risk = both.density_df.loc[both.q(0.99), "exeqa_B"]
    yield Claim("exeqa", at_risk, total.allocate(0.99, measure="value_at_risk")[1], row=ALLOCATION)
    # Under this distortion, and with assets that all but never run out, a price is a shortfall.
    price = both.price(1 - 1e-7, aggregate.Distortion("tvar", 0.9)).price
    yield Claim("price", price, total.expected_shortfall(0.9), row=ALLOCATION)

    rng, corr = np.random.default_rng(1), np.array([[1, 0.6], [0.6, 1]])
    sample = pd.DataFrame(np.transpose([line.rvs(200_000, random_state=rng) for line in LINES]))
    sums = aggregate.iman_conover(sample, corr, add_total=False).sum(axis=1)
    ours = SumTail(joint(LINES, gaussian_copula(corr))).ppf(0.95)
    yield Claim("iman_conover is near a Gaussian copula", sums.quantile(0.95), ours, 0.02, COPULAS)


def of_gemact() -> Iterator[Claim]:
    severity = gemact.Severity("lognormal", {"shape": 1, "scale": 50})

    def model(frequency: Any = None, layers: Any = None, **options: Any) -> Any:
        grid = {"n_aggr_dist_nodes": 2**16, "sev_discr_step": 0.25, "n_sev_discr_nodes": 2**16}
        return gemact.LossModel(
            frequency=frequency or gemact.Frequency("poisson", {"mu": 10}),
            severity=severity,
            policystructure=gemact.PolicyStructure(layers=layers or gemact.Layer()),
            **(options or grid | {"aggr_loss_dist_method": "fft"}),
        )

    def in_layer(frequency: Any = None, **terms: Any) -> Any:
        layers = gemact.Layer(cover=400, deductible=100, **terms)
        grid = {"n_aggr_dist_nodes": 2**16, "n_sev_discr_nodes": 1601}
        return model(frequency, layers, aggr_loss_dist_method="fft", **grid)

    def same(text: str, theirs: Any, total: SumTail, row: str = "") -> Claim:
        return Claim(text, theirs.ppf(0.99), total.ppf(0.99), row=row)

    yield same("ppf", model(), GROSS)
    try:
        answers = model(aggr_loss_dist_method="fft").dist[0] is not None
    except (AssertionError, TypeError, ValueError):
        answers = False
    yield Claim("no answer without sev_discr_step", answers, False, row=GRID)
    by_shape = gemact.Severity("pareto2", {"shape": 3, "scale": 10}).model
    yield Claim("pareto2", by_shape.sf(5), stats.lomax(3, scale=10).sf(5), 1e-9)
    yield Claim("sf", model().sf(2000), GROSS.sf(2000))
    count = gemact.Frequency("nbinom", {"n": 4, "p": 4 / 14})
    yield same("nbinom", model(count), SumTail(CLAIM, n=stats.nbinom(4, 4 / 14)))
    yield same("a layer, with a ground-up count", in_layer(), IN_LAYER, LAYERS)
    count = gemact.Frequency("poisson", {"mu": 10}, threshold=100)
    yield same("a count above a threshold", in_layer(count), PAYMENTS)
    yield same("annual terms", in_layer(aggr_deductible=200, aggr_cover=800), CEDED, ANNUAL)
    yield same("share", in_layer(share=0.3), 0.3 * IN_LAYER)
    once = SumTail(capped(IN_LAYER, 800))
    yield Claim("one reinstatement", in_layer(n_reinst=1).mean(), once.mean())
    tower = gemact.LayerTower(gemact.Layer(cover=400, deductible=100, aggr_cover=400))
    net = model(None, tower, aggr_loss_dist_method="mc", n_sim=20000, random_state=1)
    paid = capped(IN_LAYER, 400).mean()
    yield Claim(
        "a tower's retention has what is handed back",
        net.mean(0),
        GROSS.mean() - paid,
        0.01,
        WHOLE_NET,
    )
    tower = gemact.LayerTower(gemact.Layer(cover=400, deductible=100, aggr_deductible=200))
    net = model(None, tower, aggr_loss_dist_method="mc", n_sim=20000, random_state=1)
    yield Claim("a tower ignores aggr_deductible", net.mean(1), IN_LAYER.mean(), 0.03, ANNUAL)
    tower = gemact.LayerTower(gemact.Layer(cover=400, deductible=100))
    net = model(None, tower, aggr_loss_dist_method="mc", n_sim=20000, random_state=1)
    yield Claim("a tower's retention", net.ppf(0.9, 0), KEPT.ppf(0.9), 0.02, LAYERS)
    yield from of_gemact_copulas()
    yield from lacks(public_names(gemact), SHORTFALL, ALLOCATION, ANY_TIME, HORIZON)


def of_gemact_copulas() -> Iterator[Claim]:
    margins = gemact.Margins(
        ["lognormal", "gamma"], [{"shape": 1, "scale": 50}, {"a": 2, "scale": 40}]
    )
    corr = np.array([[1, 0.6], [0.6, 1]])
    families = {
        "gaussian": ({"corr": corr}, gaussian_copula(corr)),
        "tstudent": ({"corr": corr, "df": 4}, t_copula(corr, 4)),
        "clayton": ({"par": 1.5, "dim": 2}, clayton_copula(1.5)),
        "gumbel": ({"par": 1.5, "dim": 2}, gumbel_copula(1.5)),
        "frank": ({"par": 3, "dim": 2}, frank_copula(3)),
    }
    # The rest of its list are independence and the two Fréchet bounds.
    listed = [name for name in gemact.config.COP_DICT if not re.match("indep|frechet", name)]
    yield Claim("families", len(listed), 7, row=COPULAS)
    # The two that we lack.
    for name, theta in (("joe", 1.5), ("ali-mikhail-haq", 0.5)):
        theirs = gemact.Copula(name, {"par": theta, "dim": 2}).cdf(np.array([[0.3, 0.6]]))[0]
        joe = 1 - (0.7**theta + 0.4**theta - (0.7 * 0.4) ** theta) ** (1 / theta)
        yield Claim(f"{name} has Joe's cdf", theirs, joe, 1e-9, COPULAS)
    yield Claim("most terms for AEP", gemact.config.DCEILING, 5, row=COPULAS)
    for name, (parameters, copula) in families.items():
        theirs = gemact.LossAggregation(gemact.Copula(name, parameters), margins)
        ours = SumTail(joint(LINES, copula)).sf(300)
        yield Claim(f"{name}, by AEP", theirs.sf(300, "aep", n_iter=4), ours, 0.01, COPULAS)
        theirs.dist_calculate(n_sim=100_000, random_state=1)
        if name == "gumbel":  # Its sampler gives one seed to two draws that should be independent.
            yield Claim("gumbel, simulated, is a third too low", theirs.sf(300), ours * 2 / 3, 0.05)
        else:
            yield Claim(f"{name}, simulated", theirs.sf(300), ours, 0.04, COPULAS)


def of_actuar(rscript: str) -> Iterator[Claim]:
    prelude = """
        suppressMessages(library(actuar))
        total <- function(cdf, to, model = "poisson", ...) {
            masses <- discretize(cdf(x), 0, to, 0.5, method = "rounding")
            masses[1] <- masses[1] + cdf(0)  # discretize leaves out an atom at 0.
            aggregateDist("recursive", model, masses, x.scale = 0.5, maxit = 1e5, tol = 1e-7, ...)
        }
        claim <- function(x) plnorm(x, log(50), 1)
        in_layer <- function(...) {
            cdf <- coverage(cdf = plnorm, deductible = 100, limit = 500, ...)
            total(function(x) cdf(x, log(50), 1), 401, lambda = 10)
        }
        gross <- total(claim, 3e4, lambda = 10)
        amounts <- c(0, .5, .3, rep(0, 7), .2)
        table <- aggregateDist("recursive", "poisson", amounts, lambda = 1, tol = 1e-14)
        fails <- function(call) as.numeric(inherits(try(call, silent = TRUE), "try-error"))
        exports <- mget(getNamespaceExports("actuar"), asNamespace("actuar"), inherits = TRUE)
        exports$of_ruin <- ruin("e", list(rate = 1), "e", list(rate = 1), 1.25)
        arguments <- lapply(Filter(is.function, exports), function(f) names(formals(f)))
    """
    # The Lundberg root for Erlang waits between unit exponential claims.
    root = optimize.brentq(lambda g: (1.6 / (1.6 + g)) ** 2 - (1 - g), 0.01, 0.99)
    at_atom = TABLE.value_at_risk(0.9)
    quantiles = {
        "gross": GROSS,
        "in_layer(per.loss = TRUE)": IN_LAYER,
        "in_layer()": PAYMENTS,
        "in_layer(per.loss = TRUE, coinsurance = 0.5)": 0.5 * IN_LAYER,
        "total(claim, 3e4, 'negative binomial', size = 4, prob = 4 / 14)": SumTail(
            CLAIM, n=stats.nbinom(4, 4 / 14)
        ),
        "total(claim, 3e4, 'zero-modified poisson', lambda = 10, p0 = 0.3)": SumTail(
            CLAIM, n=zero_modified(COUNT, 0.3)
        ),
    }
    ours = {f"VaR({name}, 0.99)": total.value_at_risk(0.99) for name, total in quantiles.items()}
    ours |= {
        "1 - gross(2000)": GROSS.sf(2000),
        "CTE(gross, 0.99)": GROSS.expected_shortfall(0.99),
        "CTE(table, 0.9)": at_atom + TABLE.stop_loss(at_atom) / TABLE.sf(at_atom),
        "TVaR(table, 0.9)": at_atom + TABLE.stop_loss(at_atom) / TABLE.sf(at_atom),
        "ppareto(5, 3, 10)": stats.lomax(3, scale=10).cdf(5),
        "ppareto1(15, 3, 10)": stats.pareto(3, scale=10).cdf(15),
        "pgamma(5, 3, 2)": stats.gamma(3, scale=1 / 2).cdf(5),
        "dgeom(0, 0.2)": stats.geom(0.2, loc=-1).pmf(0),
        "levlnorm(100, log(50), 1)": capped(CLAIM, 100).mean(),
        "ruin('e', list(rate = 1), 'e', list(rate = 1), 1.25)(10)": RUIN,
        "ruin('E', list(shape = 2, rate = 2), 'e', list(rate = 1), 1.25)(10)": CramerLundberg(
            stats.gamma(2, scale=1 / 2), safety_loading=0.25
        ).ruin_probability(10),
        # With unit exponential claims, ruin is (1 - g) exp(-g u) for the Lundberg root g.
        "ruin('e', list(rate = 1), 'E', list(shape = 2, rate = 1.6))(10)": (
            (1 - root) * math.exp(-10 * root)
        ),
        "fails(ruin('lognormal', list(), 'e', list(rate = 1)))": 1,
        "fails(discretize(plnorm(x)))": 1,
    }
    rows = {"discretize": GRID, "CTE": SHORTFALL, "in_layer": LAYERS, "ruin": ANY_TIME}
    program = prelude + "".join(f"cat(sprintf('%.15g', {call}), '')\n" for call in ours)
    program += "writeLines(c('', format(packageVersion('actuar'))))\n"
    program += "cat(unique(c(names(exports), unlist(arguments))))"
    run = subprocess.run(
        [rscript, "-"], input=program, stdout=subprocess.PIPE, text=True, check=True
    )
    numbers, release, names = run.stdout.splitlines()
    print(f"actuar {release}")
    for (call, value), number in zip(ours.items(), numbers.split(), strict=True):
        row = next((row for word, row in rows.items() if word in call), "")
        yield Claim(call, float(number), value, row=row)
    yield from lacks(names.split(), ANNUAL, WHOLE_NET, COPULAS, ALLOCATION, HORIZON)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rscript", default="Rscript", help="the path of Rscript")
    parser.add_argument("--only", choices=["aggregate", "gemact", "actuar"], help="check one peer")
    given, failures = parser.parse_args(), 0
    peers = {
        "aggregate": (f"aggregate {version('aggregate')}", of_aggregate()),
        "gemact": (f"GEMAct {version('gemact')}", of_gemact()),
        "actuar": ("R", of_actuar(given.rscript)),
    }
    for name, claims in [peers[given.only]] if given.only else peers.values():
        print(name)
        unchecked = set(rows_of_readme())
        for text, theirs, ours, rtol, row in claims:
            holds = np.isclose(theirs, ours, rtol=rtol, atol=0)
            failures += not holds
            unchecked.discard(row)
            label = f"{row}: {text}" if row else text
            print(f"  {'ok  ' if holds else 'FAIL'} {float(theirs):12.6g} {ours:12.6g}  {label}")
        for row in sorted(unchecked):
            failures += 1
            print(f"  FAIL no claim for the README's row {row!r}")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
