"""A known study, laid out in one of the ways that people keep spreadsheets."""

import io
import warnings
from typing import NamedTuple

import numpy as np
import openpyxl
import pandas as pd

import agreement_mixed as am
from agreement_mixed.layout import UnclearLayoutError, load
from agreement_mixed.study import parse_formula

# The headers of the subject, observer, replicate, side, visit, date, quantity, reading and age;
# then the labels of the sides and visits. The package knows few words of the last two languages.
LANGUAGES = [
    "Patient ID,Device,Replicate,Eye,Visit,Date,Analyte,Result,Age,L,R,Baseline,Week 4",
    "subject,rater,trial,side,session,visit_date,test,score,age_years,left,right,pre,post",
    "Participant,Method,Reading no,Knee,Time point,Test date,Measure,Value,Age (y),Lt,Rt,M0,M6",
    "record_id,examiner,rep,laterality,event,dov,parameter,thickness_um,bmi,OS,OD,day 1,day 8",
    "Proband,Gerät,Wiederholung,Auge,Zeitpunkt,Datum,Parameter,Wert,Alter,links,rechts,vor,nach",
    "Sujet,Appareil,Essai,Côté,Visite,Date,Paramètre,Mesure,Âge,gauche,droite,avant,après",
    "Paciente,Equipo,Intento,Ojo,Visita,Fecha,Prueba,Resultado,Edad,OI,OD,antes,después",
    "Tutkittava,Laite,Toisto,Silmä,Käynti,Päivä,Suure,Tulos,Ikä,vasen,oikea,alku,loppu",
    "Responden,Alat,Ulangan,Mata,Kunjungan,Tanggal,Uji,Hasil,Umur,kiri,kanan,awal,akhir",
]
ROLES = ["subject", "observer", "replicate", "side", "visit", "date", "quantity", "value", "age"]
OBSERVERS = [
    ["A", "B", "C", "D"],
    ["Rater 1", "Rater 2", "Rater 3", "Rater 4"],
    ["Omron", "Withings", "Beurer", "Microlife"],
    ["Manual cuff", "Wrist monitor", "Arterial line", "Finger"],
    ["JB", "MK", "TL", "AW"],
    ["Lab", "POC", "Gas", "Strip"],
]
QUANTITIES = [
    {"Na": (140, 4), "K": (4.2, 0.6)},
    {"SBP": (130, 16), "DBP": (80, 10)},
    {"Ferritin": (210, 40), "Iron": (18, 5)},
]
GRADES = np.array(["absent", "mild", "moderate", "severe"], object)


class Spreadsheet(NamedTuple):
    content: bytes
    truth: list
    ways: list[str]


def make(seed):
    rng, ways = np.random.default_rng(seed), []

    def pick(*items):
        return items[rng.integers(len(items))]

    def does(way, chance):
        ways.extend([way] * (rng.random() < chance))
        return way in ways

    language = pick(*LANGUAGES).split(",")
    name = dict(zip(ROLES, language, strict=False))
    extra = pick(None, None, "side", "visit", "date", "quantity")
    scales = pick(*QUANTITIES) if extra == "quantity" else {None: pick((120, 15), (5, 1.5))}
    labels = {
        "subject": [pick(*"{} P{:02} 10{:02}".split()).format(0)],
        "observer": pick(*OBSERVERS)[: pick(2, 2, 3, 4)],
        "replicate": list(range(1, pick(2, 3, 3, 4))),
        "side": language[9:11],
        "visit": language[11:13],
        "date": [0, 1],
        "quantity": list(scales),
    }
    pattern = {"0": "{}", "P00": "P{:02}", "1000": "10{:02}"}[labels["subject"][0]]
    labels["subject"] = [pattern.format(i + 1) for i in range(pick(8, 12, 15, 30, 60))]
    factors = ["observer", *[extra] * bool(extra), *["replicate"] * (len(labels["replicate"]) > 1)]
    keys = ["subject", *factors]
    long = pd.MultiIndex.from_product([labels[k] for k in keys], names=keys).to_frame(index=False)

    def effect(*names):
        codes = long.groupby(list(names)).ngroup().to_numpy()
        return rng.normal(size=codes.max() + 1)[codes]

    z = effect("subject")
    if extra:
        z = (0.2 if extra == "quantity" else 0.8) * z + 0.7 * effect("subject", extra)
    z += 0.2 * effect("observer") + 0.1 * effect("subject", "observer")
    z += pick(0.1, 0.25, 0.45, 0.7) * effect(*keys)
    mean, sd = np.array([scales[q] for q in long.get("quantity", [None] * len(long))]).T
    long["value"] = (mean + sd * z).round(1 if sd.min() < 5 else pick(0, 1))
    graded = extra != "quantity" and does("grades", 0.15)
    if graded:
        long["value"] = pick(GRADES, np.arange(1.0, 5))[np.digitize(z, [-0.8, 0, 0.8])]
    if extra == "date":
        days = 90 * long["date"] + long["subject"].factorize()[0] * pick(0, 3)
        dates = pd.Timestamp("2024-03-04") + pd.to_timedelta(days, "D")
        long["date"] = dates.dt.strftime(pick("%Y-%m-%d", "%d/%m/%Y", "%d.%m.%Y"))
    if does("missing readings", 0.3):
        long = long[rng.random(len(long)) > 0.04]
    truth = _canonical(long, "subject", extra, "observer", "value")
    ways += [language[0], *factors[1:]]

    if factors == ["observer"] and does("raters in rows", 0.4):
        table = long.pivot(index="observer", columns="subject", values="value")[labels["subject"]]
        corner = pick(name["observer"], "", "ID", "Name")
        rows = [[corner, *table.columns], *table.reset_index().to_numpy().tolist()]
        return Spreadsheet(_csv(rows, pick(",", ";")), truth, ways)
    by_sheet = does("a sheet for each observer", 0.12)
    down = ["date", *["observer"] * by_sheet]
    across = [f for f in factors if f not in down and rng.random() < pick(0.2, 0.8)]
    across = sorted(across, key=lambda f: (f == "replicate", rng.random()))
    ways += [f"{factor} across" for factor in across]
    index = [key for key in keys if key not in across]
    if across:
        table = long.pivot(index=index, columns=across, values="value").sort_index(axis=1)
        count = pick("{}", "{}", "Trial {}", name["replicate"] + " {}", "word")
        count = name["replicate"] + " {}" if across == ["replicate"] else count
        said = {1: "test", 2: "retest"} if len(labels["replicate"]) == 2 else {}
        heads = [
            [
                str(x)
                if f != "replicate"
                else said.get(x, str(x))
                if count == "word"
                else count.format(x)
                for f, x in zip(across, np.atleast_1d(np.array(column, object)), strict=True)
            ]
            for column in table.columns
        ]
    else:
        table, heads = long.set_index(index)[["value"]], [[name["value"]]]
    table = table.reindex(long[index].drop_duplicates().set_index(index).index)
    left = table.index.to_frame(index=False)
    if does("covariate", 0.4):
        left.insert(1, "age", rng.integers(20, 85, 60)[left["subject"].factorize()[0]])
    body = pd.concat([left, pd.DataFrame(table.to_numpy())], axis=1)
    if not graded and len(heads) == 2 and across == ["observer"] and does("difference", 0.3):
        body[2] = (body[0] - body[1]).round(1)
        heads.append([pick("Diff", "d")])
    if does("shuffled", 0.25):
        body = body.sample(frac=1, random_state=seed)
    unit = " (mmHg)" * (not graded and extra != "quantity" and does("units", 0.2))
    if len(across) == 2 and does("two header rows", 0.4):
        groups = [a if i == 0 or a != heads[i - 1][0] else "" for i, (a, _) in enumerate(heads)]
        top = [[*groups], [b + unit for _, b in heads]]
    else:
        glue = pick(" ", "_")
        top = [[glue.join(head) + unit for head in heads]]
    merged = len(index) > 1 and "shuffled" not in ways and does("merged cells", 0.25)
    summed = len(index) == 1 and not graded and does("summary rows", 0.4)
    words, sheets = pick(["", ""], ["Group mean", "Group SD"], ["Keskiarvo", "Hajonta"]), {}
    for title, part in body.groupby("observer") if by_sheet else [("Data", body)]:
        part = part.drop(columns=["observer"] * by_sheet)
        names = [name[key] for key in part.columns if key in name]
        rows = part.to_numpy(object).tolist()
        if merged:
            for row, again in zip(rows, part["subject"].duplicated(), strict=True):
                row[0] = None if again else row[0]
        if summed:
            numbers = part.drop(columns=[key for key in part.columns if key in name]).astype(float)
            for word, values in zip(words, (numbers.mean(), numbers.std()), strict=True):
                rows.append([word, *[""] * (len(names) - 1), *values.round(2)])
        lead = [names, [""] * len(names)]
        sheets[title] = [*([*a, *b] for a, b in zip(lead, top, strict=False)), *rows]
    if by_sheet or does("workbook", 0.15):
        return Spreadsheet(workbook(sheets, merged), truth, ways)
    title = [["Agreement study, spring"], []] * does("title", 0.2)
    return Spreadsheet(_csv([*title, *sheets["Data"]], pick(",", ";", "\t")), truth, ways)


def _csv(rows, separator):
    def cell(value):
        if isinstance(value, float) and value == value:
            return f"{value:g}".replace(".", "," if separator == ";" else ".")
        return "" if pd.isna(value) else f'"{value}"' if "," in str(value) else str(value)

    return "".join(separator.join(map(cell, row)) + "\n" for row in rows).encode()


def workbook(sheets, merged):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([None if pd.isna(cell) or cell == "" else cell for cell in row])
        starts = [i + 1 for i, row in enumerate(rows) if row[0] is not None]
        for first, after in zip(starts, [*starts[1:], len(rows) + 1], strict=True):
            if merged and after > first + 1:
                sheet.merge_cells(f"A{first}:A{after - 1}")
    book.save(file)
    return file.getvalue()


def _canonical(long, subject, extra, observer, value, kind=None):
    """Which readings go together, in a form that no label or order changes."""
    kind, long = kind or extra, long.dropna(subset=value)
    texts = [f"{float(x) + 0:g}" if not isinstance(x, str) else x for x in long[value]]
    inner = long[extra] if extra else [0] * len(long)
    found = []
    for apart in set(inner) if kind == "quantity" else [None]:
        rows = [
            (s, 0 if kind == "quantity" else i, o, text)
            for s, i, o, text in zip(long[subject], inner, long[observer], texts, strict=True)
            if apart in (None, i)
        ]
        whose, tree = {}, {}
        for _, _, o, text in rows:
            whose.setdefault(o, []).append(text)
        rank = {o: str(sorted(held)) for o, held in whose.items()}
        for s, i, o, text in rows:
            tree.setdefault(s, {}).setdefault(i, []).append((hash(rank[o]), text))
        nested = sorted(sorted(map(sorted, branch.values())) for branch in tree.values())
        found.append((kind == "side", nested))
    return sorted(found)


def _as_read(loaded):
    found = []
    for study in loaded.studies:
        if study.design != "agreement":
            return None
        formula = parse_formula(study.formula)
        occasion = study.condition or study.paired_by
        if formula.cluster and occasion:
            return None
        roles = (
            (formula.cluster, formula.subject) if formula.cluster else (formula.subject, occasion)
        )
        kind = "side" if formula.cluster else "visit"
        found += _canonical(study.data, *roles, formula.observer, formula.response.column, kind)
    return sorted(found)


def outcome(sheet):
    """ "right", "first suggestion", "later suggestion", "refused" or "wrong"."""

    def is_right(**keywords):
        return _as_read(load(io.BytesIO(sheet.content), **keywords)) == sheet.truth

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", am.DataWarning)
        try:
            return "right" if is_right() else "wrong"
        except UnclearLayoutError as error:
            candidates = error.candidates
        except am.AgreementError:
            return "refused"
        for place, candidate in enumerate(candidates):
            if is_right(**candidate.keywords):
                return "later suggestion" if place else "first suggestion"
        return "refused"
