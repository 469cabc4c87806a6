"""The report, the live page and the toolbox, in Chromium."""

import numpy as np

import nioptim as ni
from nioptim.web._toolbox import Toolbox
from nioptim.web._watch import LivePage

HOSTILE = "</script><img src=x onerror=alert(1)><a href='//x'>a</a>"
SPACE = {"chord": ni.Real(0.1, 0.4), "load": ni.Real(1e-3, 10, log=True), HOSTILE: ["a", HOSTILE]}
RAMP = np.linspace(0, 1, 3000)


def simulate(x):
    if x["load"] > 5:
        return ni.Outcome(None, note=HOSTILE)
    return {
        "mass": x["chord"] + x["load"] / 50,
        "stress": 30 / x["chord"] + 5 * (x[HOSTILE] == "a"),
        HOSTILE + "!": x["chord"] * RAMP,
    }


def drawn(page, chart):
    page.locator(chart).scroll_into_view_if_needed()
    page.wait_for_selector(f"{chart} .main-svg")


def cells(page, name):
    place = page.locator("#trials th").all_inner_texts().index(name) + 1
    return [
        float(text) for text in page.locator(f"#trials td:nth-child({place})").all_inner_texts()
    ]


def test_the_report_is_brushed_sorted_and_filtered_and_its_text_stays_text(visit, tmp_path):
    goal = {"direction": {"mass": "minimize"}, "limits": {"stress": (None, 215)}}
    opt = ni.RandomSearch(SPACE, **goal, max_evals=80, random_state=0).fit(simulate)
    ni.report(opt, tmp_path / "run.html")
    page = visit((tmp_path / "run.html").as_uri())
    drawn(page, "#slices .chart:last-child")
    assert page.locator("main img, main a").count() == 0
    assert HOSTILE in page.locator('[data-part="failures"]').inner_text()
    assert cells(page, "id")[0] == opt.choose()["id"]

    drawn(page, "#parallel")
    box = page.locator("#parallel .axis-brush .background").first.bounding_box()
    x = box["x"] + box["width"] / 2
    page.mouse.move(x, box["y"] + 0.1 * box["height"])
    page.mouse.down()
    page.mouse.move(x, box["y"] + 0.4 * box["height"], steps=3)
    page.mouse.up()
    page.wait_for_selector("#page:has-text('filtered by chord')")
    assert 0.27 < min(cells(page, "chord")) < max(cells(page, "chord")) < 0.38

    page.get_by_role("button", name="Clear all").press("Enter")
    page.get_by_label("Column").select_option(label="stress")
    page.get_by_label("To", exact=True).press_sequentially("100\n")
    page.get_by_role("button", name="stress").press("Enter")
    history = opt.history_["stress"]
    np.testing.assert_allclose(cells(page, "stress"), np.sort(history[history <= 100])[:20], 1e-6)


def test_parallel_coordinates_mark_the_absent_and_spell_out_names(visit, tmp_path):
    duct, gap = "model__preprocess__duct", "model__preprocess__gap"
    space = {duct: ["no", "yes"], gap: ni.Integer(2, 3, when={duct: "yes"})}
    ni.report(ni.RandomSearch(space).fit(lambda x: len(x)), tmp_path / "run.html")
    page = visit((tmp_path / "run.html").as_uri())
    page.locator("#parallel").scroll_into_view_if_needed()
    page.wait_for_function("() => byId('parallel').dimensions")
    assert page.locator("#parallel .axis-title").all_text_contents() == [duct, gap, "value"]
    axis = page.evaluate("byId('parallel').dimensions[1]")
    assert sorted(axis["values"]) == axis["tickvals"]
    assert axis["ticktext"] == ["absent", "2", "3"]
    page.evaluate("Plotly.restyle('parallel', {'dimensions[1].constraintrange': [[0, 1.9]]})")
    assert "1 of 3 trials" in page.inner_text("#page")


def test_the_live_page_follows_a_front_and_then_a_fit_on_a_dark_phone(serve, visit, tmp_path):
    both = {"mass": "minimize", "stress": "minimize"}
    opt = ni.NSGA2(SPACE, direction=both, max_evals=20, storage=tmp_path / "run.db", random_state=0)
    opt.ask(1)
    page = visit(serve(LivePage(tmp_path / "run.db")), 390, "dark")
    assert "No trial has succeeded" in page.inner_text("main")
    opt.fit(simulate)
    page.wait_for_selector("#page:has-text('20 of 20 trials')")
    opt.set_params(max_evals=60).fit(simulate)
    page.wait_for_selector("#page:has-text('60 of 60 trials')")
    assert page.evaluate("pick(column('id'), onFront())") == opt.pareto_["id"].tolist()
    assert page.locator("#fit-section").is_hidden()
    opt.revise(direction={HOSTILE + "!": ni.Match(0.2 * RAMP + 0.01 * np.cos(1e4 * RAMP))})
    page.wait_for_selector("h2:has-text('Best design')")
    page.wait_for_selector(".warning:has-text('do not determine load')")
    drawn(page, "#fit .chart")
    assert page.locator("main img, main a").count() == 0
    opt.add(
        {"chord": 0.2, "load": 1, HOSTILE: "a"}, simulate({"chord": 0.2, "load": 1, HOSTILE: "a"})
    )
    page.wait_for_function("() => byId('fit').firstChild.data[1].y.at(-1) === 0.2")
    page.wait_for_selector(".hint:has-text('At trial 60')")
    assert page.evaluate("byId('fit').firstChild.data[0].x.length") < 1100
    drawn(page, "#slices .chart:last-child")
    assert page.locator("#front").is_hidden()
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_the_toolbox_shows_centre_bias_and_its_python_repeats_the_run(serve, visit, capsys):
    page = visit(serve(Toolbox()))

    def start():
        page.get_by_label("Seed").press("Enter")
        page.wait_for_selector("#start:disabled")
        page.wait_for_selector("#start:enabled")
        return [float(text) for text in page.locator("#results td:nth-child(2)").all_inner_texts()]

    page.get_by_label("Iterations").fill("100")
    centred = start()
    page.evaluate("Plotly.relayout('convergence', {'xaxis.range': [1, 15000]})")
    assert "15000" in page.locator("#convergence .xtick").all_text_contents()
    page.get_by_role("switch").press("Space")
    moved = start()
    assert moved[1] > 1e6 * centred[1]  # AOA's
    exec(page.inner_text("#code"), {})
    printed = [line.split() for line in capsys.readouterr().out.splitlines() if line[0] == "A"]
    np.testing.assert_allclose([float(words[1]) for words in printed], moved, 1e-6)

    page.get_by_label("Problem").select_option("formula")
    page.get_by_label("Formula to minimise").fill("__import__('os')")
    page.get_by_label("Seed").press("Enter")
    page.wait_for_selector("#trouble:has-text('there is no function')")
    page.get_by_label("Formula to minimise").fill("sum(i * x**2)")
    page.get_by_label("Iterations").fill("5000")
    page.get_by_label("Dimension").fill("200")
    page.get_by_label("Seed").press("Enter")
    page.wait_for_selector("#status:has-text('Running')")
    page.keyboard.press("Enter")  # Stop has the focus
    page.wait_for_selector("#status:has-text('Stopped')")
    assert page.locator("#results tr").count() < 4
