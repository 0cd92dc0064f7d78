"""Reading MATPOWER cases."""

import contextlib
import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import SHARED, needs_shared
from networks import power_flow, unit_offers

import marketmodel as mm

BUS = ["1 3 0 0 0", "2 1 100 0 0"]
GEN = ["1 0 0 0 0 1 100 1 200 0", "2 0 0 0 0 1 100 1 200 0"]
COST = ["2 0 0 2 10 0", "2 0 0 2 50 0"]


def branch(ends="1 2", x=0.1, rating=0, tap=0, shift=0, status=1):
    return f"{ends} 0 {x} 0 {rating} 0 0 {tap} {shift} {status}"


def case(bus=BUS, gen=GEN, lines=None, cost=COST, more="", base=100):
    tables = {"bus": bus, "gen": gen, "branch": [branch()] if lines is None else lines, "gencost": cost}
    body = "".join(
        f"mpc.{name} = [\n" + "".join(f"\t{row}; % it's a note\n" for row in rows) + "];\n"
        for name, rows in tables.items()
    )
    Path("case.m").write_text(f"function mpc = case\nmpc.version = '2';\nmpc.baseMVA = {base};\n{body}{more}")
    return "case.m"


@pytest.fixture
def clear(run):
    def cleared(*options, **tables):
        result = run("clear", case(**tables), "--json", *options)
        assert result.exit_code == 0, result.stderr
        return result.json()

    return cleared


def flows(result):
    return [line["flow"] for line in result["lines"]]


def prices(result):
    return [node["price"] for node in result["nodes"]]


def test_a_rating_of_zero_is_no_limit(clear):
    assert prices(clear()) == pytest.approx([10, 10])
    assert prices(clear(lines=[branch(rating=60)])) == pytest.approx([10, 50])


def test_taps_and_phase_shifts(clear):
    assert flows(clear(lines=[branch(), branch(tap=1.5)])) == pytest.approx([60, 40])
    pushed = 200 * math.radians(3) / 0.1 / 2
    assert flows(clear(lines=[branch(), branch(shift=3)], base=200)) == pytest.approx(
        [50 + pushed, 50 - pushed]
    )
    assert flows(clear(lines=[branch(), branch(x=-0.3)])) == pytest.approx([150, -50])


def test_shunts_and_negative_loads_do_not_follow_the_level(clear):
    result = clear("--set", "demand.level=50", bus=["1 3 -20 0 0", "2 1 100 0 7"])
    assert (result["outcome"]["cost"], *flows(result)) == pytest.approx((370, 57))


def test_what_is_out_of_service_is_left_out(clear):
    assert prices(clear(gen=["1 0 0 0 0 1 100 0 200 0", GEN[1]])) == pytest.approx([50, 50])
    assert flows(clear(lines=[branch(status=0), branch(rating=30)])) == pytest.approx([30])
    result = clear(bus=[*BUS, "7 4 5 0 0"], lines=[branch(), branch("2 7")])
    assert (len(result["nodes"]), len(result["lines"])) == (2, 1)
    assert "load of 5 MW is left out" in result["notes"][0]


def test_minimum_output(clear):
    result = clear(gen=[GEN[0], "2 0 0 0 0 1 100 1 200 30"])
    assert (result["outcome"]["cost"], *prices(result), result["regret"]) == pytest.approx((2_200, 10, 10, 0))
    assert result["firms"][1]["profit"] == pytest.approx(-1_200)


def test_a_load_is_worth_its_bid(clear):
    result = clear("--set", "price_cap=300", gen=[GEN[0], "2 0 0 0 0 1 100 1 0 -40"])
    outcome = result["outcome"]
    assert (outcome["cost"], *flows(result)) == pytest.approx((1_400, 140))
    assert outcome["welfare"] == pytest.approx(100 * 300 + 40 * 50 - 1_400)
    result = clear(gen=[GEN[0], "2 0 0 0 0 1 100 1 0 -40"], lines=[branch(rating=120)])
    assert (result["outcome"]["quantity"], *prices(result)) == pytest.approx((120, 10, 50))


@pytest.mark.parametrize(
    ("ends", "angles", "flow"),
    [
        ("1 2", "-30 2", 1_000 * math.radians(2)),
        ("2 1", "-2 30", -1_000 * math.radians(2)),
        ("1 2", "0 0", 100),
        ("1 2", "-360 360", 100),
    ],
)
def test_angle_limits(clear, ends, angles, flow):
    assert flows(clear(lines=[f"{branch(ends)} {angles}"])) == pytest.approx([flow])


def test_a_branch_without_reactance_takes_all_the_flow_up_to_its_rating(clear):
    assert flows(clear(lines=[branch(), branch(x=0)])) == pytest.approx([0, 100], abs=1e-6)
    assert prices(clear(lines=[branch(), branch(x=0, rating=70)])) == pytest.approx([10, 50])


@pytest.mark.parametrize(("most", "sent", "price"), [(200, 82 / 0.9, 10 / 0.9), (50, 50, 50)])
def test_a_dc_line_with_losses(clear, most, sent, price):
    """Beside 20 MW of alternating current, 90% of what is sent arrives, less 2 MW."""
    more = f"mpc.dcline = [1 2 1 0 0 0 0 1 1 0 {most} 0 0 0 0 2 0.1];"
    result = clear(lines=[branch(rating=20)], more=more)
    cost = 10 * (20 + sent) + 50 * (80 - (0.9 * sent - 2))
    assert (result["outcome"]["cost"], *prices(result)) == pytest.approx((cost, 10, price))


def test_arithmetic_and_changes_of_units(clear):
    more = (
        "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD] = idx_bus;\nkW = 1e3;\n"
        "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / kW;"
    )
    result = clear(bus=[BUS[0], "2 1 2.4e5/sqrt(2^2) 0 0"], more=more)
    assert flows(result) == pytest.approx([120])


def test_a_piecewise_cost_that_is_convex_but_for_rounding(clear):
    result = clear(cost=["1 0 0 4 0 0 33.3 333.01 66.7 667 200 4000", "2 0 0 2 50 0"])
    assert result["outcome"]["cost"] == pytest.approx(667 + 33.3 * 3_333 / 133.3, abs=0.02)


@given(
    st.integers(0, 10**6),
    st.sampled_from([" ", "\t", ", "]),
    st.sampled_from([";\n", "\n", "; ", "; % a; b\r\n"]),
)
def test_a_written_case_reads_back(tmp_path_factory, seed, gap, end):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("case") / "case.m"
    names = rng.choice(np.arange(1, 999), count := rng.integers(2, 7), replace=False).tolist()
    load, size, cost, x, rating = rng.uniform(1, 500, (5, count)).round(3).tolist()
    tables = {
        "bus": [[name, 1, mw, 0, 0] for name, mw in zip(names, load, strict=True)],
        "gen": [[name, 0, 0, 0, 0, 1, 100, 1, mw, 0] for name, mw in zip(names, size, strict=True)],
        "branch": [[names[0], names[n], 0, x[n], 0, rating[n], 0, 0, 0, 0, 1] for n in range(1, count)],
        "gencost": [[2, 0, 0, 2, own, 0] for own in cost],
    }

    def matrix(rows):
        return end.join(gap.join(format(value, rng.choice(["", ".6e"])) for value in row) for row in rows)

    written = (f"mpc.{name} = [{matrix(tables[name])}];\n" for name in rng.permutation(list(tables)))
    path.write_text("function mpc = case\nmpc.baseMVA = 100;\n" + "".join(written))
    market = mm.load(path)
    units, level = [firm.units[0] for firm in market.firms], market.demand.level.expectation()
    assert [node.demand_share * level for node in market.nodes] == pytest.approx(load)
    assert [(int(u.node), u.capacity, u.marginal_cost) for u in units] == list(
        zip(names, size, cost, strict=True)
    )
    assert np.allclose([(line.reactance, line.capacity) for line in market.lines], np.c_[x, rating][1:])


@settings(max_examples=300)
@given(
    st.integers(0, 400),
    st.integers(0, 6),
    st.lists(st.sampled_from([*"[]{}();'%=\n -.,:*/^0x\0", "Inf", "NaN", "1e999", "..."]), max_size=3),
)
def test_a_damaged_case_is_read_or_named(tmp_path_factory, at, lost, noise):
    with contextlib.chdir(tmp_path_factory.mktemp("case")):
        text = Path(case(more="mpc.bus(:, 3) = mpc.bus(:, 3) / 2;")).read_text()
        at %= len(text)
        Path("case.m").write_text(text[:at] + "".join(noise) + text[at + lost :])
        try:
            with warnings.catch_warnings(action="ignore", category=mm.InputWarning):
                market = mm.load("case.m")
        except mm.InputError as error:
            assert str(error).startswith("case.m: ")
        else:
            assert market.nodes


def test_quadratic_and_piecewise_costs(clear):
    result = clear(cost=["2 0 0 3 0.1 10 5", "2 0 0 3 0.3 14 7"])
    assert (result["outcome"]["cost"], prices(result)[0]) == pytest.approx((640 + 800 + 120 + 280 + 12, 26))
    result = clear(cost=["1 0 0 3 20 300 60 700 90 2500", "2 0 0 2 50 0 0 0 0 0"])
    assert (result["outcome"]["cost"], prices(result)[0]) == pytest.approx((700 + 2_000, 50))


def test_other_ways_to_write_a_case(clear, run):
    text = Path(
        case(more="mpc.bus_name = {\n'a; 100% ]';\n'b';\n};\n%{\nmpc.bus = [];\n%}\nend\n")
    ).read_text()
    text = text.replace("2 1 100 0 0", "2, 1, ... more\n 1e2, 0, 0").replace("\n", "\r\n")
    Path("other.m").write_bytes(text.encode("utf-16"))
    assert run("clear", "other.m", "--json").json()["outcome"] == clear()["outcome"]


@pytest.mark.parametrize(
    "comment",
    [
        "%{\n%{\n%}\nmpc.gen = [];\n%}\n",
        "#{\nmpc.gen = [];\n#}\n",
        "  #{ \n%{\nit's\n%}\n%} not the end\nmpc.gen = [];\n\t%}\n",
        "%{ only this line\n%}\n",
    ],
)
def test_block_comments(clear, comment):
    assert clear(more=comment)["outcome"] == clear()["outcome"]


def test_an_open_block_comment_is_named(run):
    assert "line 19: this block comment is never closed" in run("clear", case(more="%{\n%{\n%}\n")).stderr


def test_owners(run):
    case(gen=[*GEN, GEN[1]], cost=[*COST, COST[1]], lines=[branch(rating=60)])
    Path("own.toml").write_text(
        'price_cap = 90\n[network]\nmatpower = "case.m"\nowners = {town = [2, 3]}\n[game]\nmodel = "price-maker"'
    )
    firms = run("solve", "own.toml", "--json").json()["firms"]
    assert [(firm["name"], firm["profit"]) for firm in firms] == [
        ("town", pytest.approx(1_600)),
        ("others", 0),
    ]
    assert "no generator 9" in run("check", "own.toml", "--set", "network.owners.town=9").stderr
    assert "listed twice" in run("check", "own.toml", "--set", "network.owners.rival=2").stderr


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"bus": [*BUS, "3 1 25 0 0"]}, "the island of node 3 has 25 MW more demand than capacity"),
        ({"bus": [BUS[0], "2 1 500 0 0"]}, "it has 100 MW more demand than capacity"),
        (
            {"bus": [BUS[0], "2 1 300 0 0"], "lines": [branch(rating=60)]},
            "line 1-2 (rated 60 MW, 40 MW over)",
        ),
        ({"gen": ["1 0 0 0 0 1 100 1 200 130", GEN[1]]}, "exceed demand by 30 MW"),
        (
            {"gen": ["1 0 0 0 0 1 100 1 200 90", GEN[1]], "lines": [branch(rating=60)]},
            "line 1-2 (rated 60 MW, 30 MW over)",
        ),
        ({"lines": [branch("1 9")]}, "line 13 (branch, row 1): there is no bus 9"),
        ({"bus": [BUS[0], "2 1 1OO 0 0"]}, "line 6 (bus, row 2): '1OO' is not a number"),
        ({"bus": [BUS[0], "2 1 100"]}, "has 3 columns where 5 belong"),
        ({"bus": [BUS[0], BUS[0]]}, "listed twice"),
        ({"cost": COST[:1]}, "1 rows for 2 generators"),
        ({"cost": ["2 0 0 4 1 0 10 0", COST[1]]}, "at most quadratic"),
        ({"cost": ["1 0 0 3 0 0 50 900 100 1000", COST[1]]}, "must be convex"),
        ({"gen": ["1 0 0 0 0 1 100 1 20 30", GEN[1]]}, "Pmin is 30 and Pmax is 20"),
        ({"more": "mpc = scale_load(1.5, mpc);"}, "line 19: 'mpc = scale_load(1.5, mpc)' is no plain"),
        ({"more": "system('touch x');"}, "MATLAB code is not run"),
        ({"more": "for k = 1:2\nend"}, "MATLAB code is not run"),
        ({"more": "mpc.version = '2', mpc.bus(2, 3) = 0;"}, "MATLAB code is not run"),
        ({"more": "mpc.dcline = [1 2 1];"}, "has 3 columns where 17 belong"),
        ({"more": "mpc.gen = [1 0 0"}, "must be a plain matrix"),
    ],
)
def test_faults_name_their_cause(run, tables, message):
    result = run("clear", case(**tables))
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert result.stderr.startswith("error: case.m")
    assert message in result.stderr


def test_with_a_cap_load_is_shed(clear):
    result = clear("--set", "price_cap=300", bus=[BUS[0], "2 1 300 0 0"], lines=[branch(rating=60)])
    assert (result["outcome"]["unserved"], *prices(result)) == pytest.approx((40, 10, 300))


@needs_shared
def test_case118_equals_an_lp():
    market = mm.load(SHARED / "data/pglib/pglib_opf_case118_ieee.m")
    result, (cost, _, price) = mm.clear(market), power_flow(market, 4242, unit_offers(*market.firms))
    assert result.outcome.cost == pytest.approx(cost)
    assert {node["name"]: node["price"] for node in result.details["nodes"]} == pytest.approx(price)


def test_settings_reach_what_the_case_brings(clear):
    assert prices(clear("--set", "lines.1-2.capacity=60")) == pytest.approx([10, 50])
    assert prices(clear("--set", "firms.gen 1.units.0.marginal_cost=12")) == pytest.approx([12, 12])


def test_only_the_case_itself_is_read(clear):
    result = clear(more="old.gencost = [2 0 0 2 1 0; 2 0 0 2 1 0];\nreturn\nmpc.baseMVA = 0;")
    assert (prices(result), result["notes"]) == (pytest.approx([10, 10]), ["case.m: old.gencost: not read"])
