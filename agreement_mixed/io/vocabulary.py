"""The words that people put in headers and labels, and what they usually mean."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

Sense = Literal[
    "subject", "part", "group", "observer", "replicate", "occasion", "date", "side", "quantity",
    "unit", "reading", "count", "covariate", "computed", "statistic",
]  # fmt: skip

_HEADERS: dict[Sense, str] = {
    "subject": "subject subj pid patient pat pt participant person individual case child infant "
    "animal dog horse cow rat mouse athlete player student volunteer donor record mrn usubjid "
    "subjid proband patientin teilnehmer sujet sujeto sujeito soggetto paciente paziente pacjent "
    "participante potilas pasient proefpersoon deelnemer hasta пациент 患者 受试者 被験者 환자",
    "part": "sample specimen item target lesion nodule tumor tumour image scan slide recording "
    "question task document video essay eye ear knee hip kidney limb leg hand foot joint tooth "
    "teeth vessel segment probe auge zahn knie echantillon oeil dent muestra ojo diente amostra "
    "olho campione occhio oog",
    "group": "site centre center clinic hospital school ward group cohort study zentrum klinik "
    "gruppe groupe centro grupo",
    "observer": "method meth device assay instrument analyzer analyser technique modality machine "
    "lab laboratory scanner monitor meter sensor platform gerat messgerat methode verfahren "
    "appareil metodo dispositivo equipo aparato aparelho strumento apparaat metod metoda метод "
    "прибор 方法 设备",
    "replicate": "replicate replication rep repl repeat repetition trial run attempt try "
    "duplicate instance order round pass set take batch series serie wiederholung versuch "
    "durchgang lauf essai replica repeticion repeticao intento ensayo tentativa ripetizione prova "
    "herhaling poging 次",
    "occasion": "condition visit time timepoint day week wk month year session occasion period "
    "phase event epoch minute hour night beat stage posture position besuch visite zeitpunkt tag "
    "woche sitzung jour semaine seance temps visita dia semana sesion sessao momento tiempo "
    "giorno bezoek dag визит",
    "date": "date datetime timestamp datum fecha дата 日期",
    "side": "side laterality seite cote lado lato zijde",
    "quantity": "analyte measurand parameter param paramcd variable biomarker quantity metric "
    "component investigation criterion dimension analyt analito parametre parametro 项目",
    "unit": "unit einheit unite unidad unidade",
    "reading": "value reading measurement measure result score rating response outcome y grade "
    "label aval wert messwert messung ergebnis valeur mesure resultat valor medida medicion "
    "resultado lectura valore misura risultato waarde meting результат",
    "count": "n count freq frequency anzahl haufigkeit effectif frecuencia",
    "covariate": "age sex gender race ethnicity arm dob initials bmi height weight note comment "
    "remark complete alter geschlecht gewicht sexe poids taille edad sexo peso talla idade eta "
    "leeftijd geslacht wiek plec yas cinsiyet alder kon vek возраст пол "
    "年龄 性别 年齢 性別 나이 성별",
    "computed": "diff difference delta bias ratio sd cv agree agreement match consensus final "
    "adjudicated adjudication majority differenz diferencia differenza diferenca verschil",
    "statistic": "mean average avg median total sum mittelwert mittel summe gesamt moyenne media "
    "promedio gemiddelde totale",
}
_PEOPLE = (
    "observer obs rater reader judge examiner operator assessor coder grader appraiser annotator "
    "reviewer evaluator tester scorer radiologist pathologist clinician physician doctor nurse "
    "therapist technician sonographer worker beobachter untersucher bewerter prufer observateur "
    "evaluateur examinateur lecteur observador evaluador avaliador examinador osservatore "
    "panelist panellist taster screener auditor labeler labeller turker surgeon physio expert "
    "novice resident physiotherapist interviewer inspector badacz bedomare valutatore beoordelaar "
    "эксперт 评估者 評価者"
)
PEOPLE = frozenset(_PEOPLE.split())
"""The words for observers who are persons."""
_SENSES = {word: sense for sense, text in _HEADERS.items() for word in text.split()}
_SENSES |= dict.fromkeys(PEOPLE, "observer")
_NUMBERING = {"id", "no", "nr", "num", "number", "nummer", "numero", "code", "#", "编号", "番号"}
_FILLERS = _NUMBERING | {"name", "of", "de", "du", "del", "do"}

_SIDES = [
    set(pair.split("/"))
    for pair in """l/r left/right lt/rt od/os le/re li/re links/rechts linkes/rechtes d/g od/og
    droit/gauche droite/gauche od/oi od/oe der/izq derecho/izquierdo derecha/izquierda dx/sx dx/sin
    destro/sinistro direito/esquerdo direita/esquerda hoger/vanster oikea/vasen lewe/prawe 左/右
    dominant/nondominant ipsilateral/contralateral affected/unaffected lateral/medial
    anterior/posterior lower/upper distal/proximal inferior/superior nasal/temporal""".split()  # noqa: SIM905
]
_LABELS: dict[Sense, str] = {
    "replicate": "test retest re repeat rep first second third fourth 1st 2nd 3rd 4th i ii iii",
    "occasion": "pre post before after baseline bl follow followup fu screening preop postop rest "
    "exercise stress am pm morning evening supine sitting seated standing fasting vor nach vorher "
    "nachher avant apres antes despues depois prima dopo",
    "quantity": "sbp dbp map sys dia syst diast systolic diastolic systolisch diastolisch pas pad "
    "tas tad sistolica diastolica hr pulse spo height weight length width depth volume area waist "
    "hip flexion extension abduction rotation fev fvc pef edv esv ef na k cl ca mg sodium "
    "potassium chloride calcium glucose glu creatinine urea albumin alt ast hb hct wbc rbc plt "
    "ldl hdl cholesterol ph lactate tsh crp troponin bnp ferritin bilirubin ggt alp inr psa mcv",
    "observer": "manual auto automatic automated reference ref gold standard new old cuff wrist "
    "poc ct mri ultrasound dxa app expert novice dr",
}
_LABEL_WORDS = {sense: set(text.split()) for sense, text in _LABELS.items()}

_BRACKETS = re.compile(r"(?<=\S)\s*[(\[][^()\[\]]*[^\d\s()\[\]][^()\[\]]*[)\]]$")
_WORD = re.compile(r"\d+(?:st|nd|rd|th)(?![a-z])|\d+|[A-Z]+(?![a-zß-ÿ])|[A-Z]?[^\W\d_A-Z]+|[#+]")
_DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d|\d{4})\b"
    r"|\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{2,4}$"
    r"|[A-Za-z]{3,9} \d\d?, \d{4}"
)


def word_spans(text: str) -> list[tuple[int, int]]:
    """Where each word or number lies: ``oldWeek1`` has three."""
    return [found.span() for found in _WORD.finditer(text[:200])]


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """The words and numbers, in lower case and without accents."""
    parts = (unicodedata.normalize("NFKD", text[a:b].casefold()) for a, b in word_spans(text))
    return tuple(re.sub("[\u0300-\u036f]", "", part) for part in parts)


def _sense(word: str) -> Sense | None:
    stem = re.sub(r"(?<=...)(s|id|no|nr|(en)?nummer)$", "", word)
    return _SENSES.get(word) or _SENSES.get(stem)


def sense_of(header: object) -> Sense | None:
    """What a column holds if its whole header says so: ``Patient ID`` is the subject."""
    every = words(_BRACKETS.sub("", str(header)[:200]))
    rest = [word for word in every if word not in _FILLERS]
    numbered = not _NUMBERING.isdisjoint(every)
    if not rest or (numbered and rest == ["study"]):
        return "subject" if numbered else None
    sense = _sense(rest[0]) if len(rest) == 1 else None
    if numbered and (sense == "reading" or rest == ["test"]) and "code" not in every:
        return "replicate"
    return "subject" if sense is None and every[-1] == "id" else sense


def hint_of(header: object) -> Sense | None:
    """As `sense_of`, but one word is enough: ``Date of visit`` is a date."""
    if sense := sense_of(header):
        return sense
    every = words(_BRACKETS.sub("", str(header)[:200]))
    senses = [sense for word in every if (sense := _sense(word))]
    for sense in ("computed", "date", "covariate", "statistic"):
        if sense in senses:
            return sense
    usable = senses and senses[-1] not in ("subject", "part", "count") and every[-1] != "test"
    return senses[-1] if usable else None


def is_quantity(header: str) -> bool:
    """Whether a header is just the name of something often measured, such as Pulse."""
    return "".join(words(_BRACKETS.sub("", header[:200]))) in _LABEL_WORDS["quantity"]


def is_date(label: object) -> bool:
    """Whether a label is written as a date."""
    return _DATE.match(str(label)) is not None


def sense_of_labels(labels: Sequence[object]) -> Sense | None:
    """What a set of labels names: ``OD, OS`` are sides, and ``Week 4, Week 12`` occasions."""
    if 2 * sum(map(is_date, labels[:20])) > len(labels[:20]):
        return "date"
    every = [words(str(label)) for label in labels[:50]]
    common = [word for word in every[0] if all(word in other for other in every)]
    own = [[word for word in label if word not in common] for label in every]
    if {"".join(label) for label in own} in _SIDES:
        return "side"

    def share(sense: Sense) -> float:
        return sum(not _LABEL_WORDS[sense].isdisjoint(label) for label in own) / len(own)

    named = [sense for word in common if (sense := _sense(word))]
    if share("quantity") > 0.5:
        return "quantity"
    if share("occasion") >= 0.5 and "observer" not in named:
        return "occasion"
    if all(_LABEL_WORDS["replicate"].issuperset(label) for label in own):
        return "observer" if "observer" in named else "replicate"
    if all(len(label) <= 1 and len("".join(label).lstrip("0123456789")) < 2 for label in own):
        # Numbers or letters count whatever the word before them names.
        common = [word for word in common if word not in _NUMBERING]
        last = _sense(common[-1]) if common else None
        if last == "reading" or common[-1:] == ["test"]:
            return "replicate" if "".join(own[-1]).isdigit() and "observer" not in named else None
        if last in ("subject", "part", "group", "observer", "replicate", "occasion"):
            return last
    senses = [{_sense(word) for word in label} for label in every]
    if all("occasion" in label for label in senses) and "occasion" not in named:
        return "occasion"
    return "observer" if share("observer") or any("observer" in s for s in senses) else None
