"""Put the report's five parts together."""

import base64
import hashlib
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

import erpkit
from erpkit_report import attention, wording
from erpkit_report.averages import Averages
from erpkit_report.bibliography import Bibliography
from erpkit_report.features import drawn, feature_sections, plot_settings
from erpkit_report.gallery import Gallery, Picture
from erpkit_report.measures import featured, summary
from erpkit_report.methods import paragraphs
from erpkit_report.payload import payload
from erpkit_report.specification import MOST_CURVES, curves, specification_figure
from erpkit_report.statistics import finding
from erpkit_report.subjects import subject_sections, trial_counts


def write_page(results: erpkit.Results, folder: Path) -> None:
    """Write ``report.html``, ``references.bib`` and ``figures/``."""
    folder.mkdir(parents=True, exist_ok=True)
    averages, gallery, sources = Averages.of(results), Gallery(results, folder), Bibliography()
    measured = {
        name: featured(table, averages, name)
        for name, table in results.usable_features().groupby("feature", sort=False)
    }
    summaries = {name: summary(table, results) for name, table in measured.items()}
    concerns = attention.concerns(results, averages, measured)
    sections = feature_sections(averages, gallery, measured, summaries)
    specifications = curves(summaries, results) if results.study.compared else []
    pictures = []
    for curve in specifications[:MOST_CURVES]:
        name = f"{curve['feature'].iloc[0]}-{curve['measure'].iloc[0]}-specification"
        pictures += drawn(gallery, name, partial(specification_figure, curve, averages))
    findings = [finding(results, name, gallery) for name in results.outcomes]
    processing = _processing_figures(results, gallery)
    plot = plot_settings(averages, next(iter(results.study.features), ""))
    subjects = subject_sections(averages, gallery, concerns, plot)
    text = _render(
        study=results.study,
        facts=_facts(results),
        variants=[(v.name, results.colour(v)) for v in averages.variants],
        concerns=concerns + [attention.Item(problem, {}) for problem in gallery.problems],
        notes=attention.grouped(note for note in results.notes if not note.warning),
        trials=trial_counts(results),
        remarks=averages.remarks(),
        sections=sections,
        findings=findings,
        processing=processing,
        curves=pictures,
        more_curves=max(len(specifications) - MOST_CURVES, 0),
        subjects=subjects,
        anchors={subject.name: f"subject-{number}" for number, subject in enumerate(subjects)},
        methods=paragraphs(averages, sources),
        references=sources.references(),
        data=payload(averages),
    )
    (folder / "report.html").write_text(text, "utf-8", "backslashreplace")
    (folder / "references.bib").write_text(sources.bibtex(), "utf-8")


def _processing_figures(results: erpkit.Results, gallery: Gallery) -> list[Picture]:
    """Ask each method of the pipeline once, since it draws all that was saved under its name."""
    methods: dict[tuple[str, str], erpkit.Method] = {}
    for place, method in results.study.methods():
        if place[0] not in ("features", "statistics"):
            methods.setdefault((method.kind, method.name), method)
    return [picture for m in methods.values() for picture in gallery.of_method(m, m.name)]


def _facts(results: erpkit.Results) -> dict[str, str]:
    study, ran = results.study, set(results.waveforms["subject"])
    failed = {failure.subject for failure in results.failures if failure.subject}
    counts = {
        "analysed": len(ran),
        "failed": len(failed - ran),
        "of them with a failed session": len(failed & ran),
        "excluded": len(study.data.exclude),
    }
    stages = [f"{stage} ({wording.series(levels, 8)})" for stage, levels in study.compared.items()]
    created = results.provenance["created"].replace("T", " ").replace("+00:00", " UTC")
    facts = {
        "Subjects": ", ".join(f"{n} {what}" for what, n in counts.items() if n),
        "Sessions": wording.series(filter(None, results.sessions)),
        "Conditions": wording.series(study.conditions),
        "Contrasts": wording.series(study.contrasts),
        "Compared": f"{wording.count(len(results.variants), 'variant')}: {' × '.join(stages)}"
        * bool(stages),
        "Run": f"{study.file.name} with erpkit {erpkit.__version__}, seed {study.seed}, {created}",
    }
    return {name: text for name, text in facts.items() if text}


def _render(**content: Any) -> str:
    assets = resources.files("erpkit_report") / "assets"
    template, css, script = (
        (assets / f"report.{ending}").read_text("utf-8") for ending in ("html", "css", "js")
    )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.from_string(template).render(
        css=Markup(css), script=Markup(script), digest=digest, **content
    )
