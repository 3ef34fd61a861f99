"""The report is whole, safe, and true to the analysis."""

import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import matplotlib.pyplot as plt
import pandas as pd
import pytest

import agreement_mixed as am

BP = am.datasets.load("blood_pressure")
PAIR = BP.query("observer != 'R'")
SINGLE = PAIR.query("replicate == 1")
BINARY = PAIR.assign(sbp=(PAIR.sbp > 140) * 1)
GRADES = PAIR.assign(sbp=pd.cut(PAIR.sbp, [0, 120, 150, 300], labels=["low", "mid", "high"]))
SBP = "sbp ~ observer | subject"


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data.replace("\N{NO-BREAK SPACE}", " ")

    def images(self):
        sources = [attrs["src"].split(",")[1] for tag, attrs in self.tags if tag == "img"]
        return [ElementTree.fromstring(base64.b64decode(source)) for source in sources]


def test_the_answer_comes_first_and_the_page_stands_alone(tmp_path):
    data = PAIR.assign(sbp=PAIR.sbp.mask(PAIR.index == PAIR.index[0]))
    fit = am.fit(SBP, data)
    fit.report(tmp_path / "r.html", n_resamples=200, rng=7, unit="mmHg")
    assert [path.name for path in tmp_path.iterdir()] == ["r.html"]
    source = (tmp_path / "r.html").read_text("utf-8")
    page = Parsed(source)
    assert re.findall("<h2.*?>(.*?)</h2>", source)[0].startswith("No: ")
    cia = fit.cia(n_resamples=200, rng=7)
    assert f"{cia.estimate:.3f} ({cia.conf_low:.3f}, {cia.conf_high:.3f})" in page.text
    for words in ("509 of 510", "200 resamples, seed 7", am.__version__):
        assert words in page.text
    ids = {attrs.get("id") for _, attrs in page.tags}
    for tag, attrs in page.tags:
        assert tag not in ("script", "link", "iframe", "object")
        assert "href" not in attrs or attrs["href"][1:] in ids
        assert tag != "img" or (attrs["src"].startswith("data:") and len(attrs["alt"]) > 30)
    assert "url(" not in source
    answer = source[source.index('<section class="answer') : source.index("</section>")]
    (picture,) = Parsed(answer).images()
    assert " ".join(picture.itertext()).count("(mmHg)") == 2


def test_labels_stay_text():
    names = {"J": "<script>alert(1)</script>", "R": '" onload="x $x^$', "S": "=1+1 観\x00"}
    data = BP.query("subject < 15").assign(observer=lambda d: d.observer.astype(str).map(names))
    data = data.rename(columns={"sbp": "<i>$y^$"})
    analysis = am.analyze(data, formula="`<i>$y^$` ~ observer | subject", ci="delta", unit="<u>")
    source = analysis.to_html(title="</title><script>") + analysis._repr_html_()
    page = Parsed(source)
    assert not {tag for tag, _ in page.tags} & {"script", "i", "u", "s"}
    assert not any("onload" in attrs for _, attrs in page.tags)
    assert "\x00" not in source[: source.index("</html>")]
    drawn = " ".join(" ".join(image.itertext()) for image in page.images())
    for words in ("<script>alert(1)</script>", "$x^$", "=1+1 観", "<i>$y^$"):
        assert words in page.text
        assert words in drawn


def test_matplotlib_is_neither_changed_nor_heeded():
    analysis = am.analyze(SINGLE, formula=SBP, method="nonparametric", ci=None)
    plain, figures = analysis.to_html(), plt.get_fignums()
    with mpl.rc_context({"text.usetex": True, "font.size": 30, "svg.image_inline": False}):
        before = dict(mpl.rcParams.copy())
        assert analysis.to_html() == plain
        assert dict(mpl.rcParams.copy()) == before
    assert plt.get_fignums() == figures


@pytest.mark.parametrize(
    ("data", "options", "heading", "absent"),
    [
        (BINARY, {"family": "binomial", "method": "three_model"}, "Kappa", "Differences"),
        (GRADES, {"method": "nonparametric"}, "Categories", "Differences"),
        (PAIR, {"condition": "replicate"}, "By replicate (95% intervals)", "Reliability"),
    ],
    ids=["binary", "grades", "conditions"],
)
def test_each_design_gets_its_own_chapters(data, options, heading, absent):
    source = am.analyze(data, formula=SBP, n_resamples=100, **options).to_html()
    headings = re.findall("<h[23].*?>(.*?)</h[23]>", source)
    assert heading in headings
    assert absent not in headings
    assert "A plot was left out" not in source
    assert not re.search(r"\b(nan|None)\b", Parsed(source).text)


@pytest.mark.parametrize(
    ("data", "fitting", "options", "said", "unsaid"),
    [
        (
            PAIR,
            {},
            {"n_resamples": 200},
            ["widened", "200 resamples", "0.445"],
            ["kappa", "not corrected", "are studentized"],
        ),
        (
            PAIR,
            {"method": "ml", "residual": "common", "bias_correction": False},
            {"ci": "delta", "confidence_level": 0.9, "cia_threshold": 0.6, "constant": 30},
            ["90% intervals", "delta", "least 0.6", "below 30"],
            ["restricted", "bootstrap", "0.445"],
        ),
        (
            SINGLE,
            {"method": "nonparametric"},
            {"ci": None, "scale": "log", "acceptable": 1.25, "limits_method": "regression"},
            ["No intervals", "logarithms", "regression", "0.8 to 1.25"],
            ["CIA", "Barnhart", "repeated"],
        ),
        (
            GRADES,
            {"method": "nonparametric", "disagreement": "absolute"},
            {"interval": "bca", "n_resamples": 200, "rng": 3},
            ["BCa", "seed 3", "linear", "Cohen 1968"],
            ["limits of agreement", "Zou"],
        ),
    ],
)
def test_methods_follow_the_options(data, fitting, options, said, unsaid):
    analysis = am.analyze(data, formula=SBP, **fitting, **options)
    sections = {part.title: part.text for part in analysis.blocks(details=True)}
    (text,), references = sections["Methods"], sections["References"]
    assert analysis.fit.methods_text in text
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []
    cited = set(re.findall(r"\(([A-Z]\w+)[\w .]* (\d{4})\)", text))
    assert cited == {re.match(r"(\w+).*?\((\d{4})\)", item).groups() for item in references}


def test_a_refusal_leaves_the_earlier_file(tmp_path):
    fit, path = am.fit(SBP, SINGLE), tmp_path / "r.html"
    path.write_text("earlier")
    with pytest.raises(am.OptionError, match="acceptable"):
        fit.report(path, aceptable=10)
    assert path.read_text() == "earlier"
    with pytest.raises(am.DataError, match="does not exist"):
        fit.report(tmp_path / "missing" / "r.html")


def test_visits_are_panels_in_their_natural_order():
    weeks = ["Baseline", "Week 4", "Week 12"]
    data = PAIR.assign(visit=PAIR.replicate.map(dict(enumerate(weeks, 1))))
    page = Parsed(am.analyze(data, formula=SBP, condition="visit", ci="delta").to_html())
    texts = [page.text, *(" ".join(image.itertext()) for image in page.images())]
    places = [
        [text.rindex(week) for week in weeks] for text in texts[1:] if all(w in text for w in weeks)
    ]
    assert len(places) >= 2
    assert all(found == sorted(found) for found in places)


def test_a_report_on_a_fit_that_lacks_the_pairing(tmp_path):
    data = PAIR.rename(columns={"replicate": "beat"})
    fit = am.fit(SBP, data.drop(columns="beat"))
    with pytest.raises(am.OptionError, match="data="):
        fit.report(tmp_path / "r.html", paired_by="beat")
    fit.report(tmp_path / "r.html", paired_by="beat", data=data, acceptable=5, ci="delta")
    text = Parsed((tmp_path / "r.html").read_text("utf-8")).text
    assert "subject:beat" in text
    assert "Sources of disagreement" not in text
