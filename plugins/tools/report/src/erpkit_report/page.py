"""Put the report's five parts together."""

import base64
import hashlib
import math
from collections.abc import Mapping
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

import erpkit
from erpkit_report import attention, quality, wording
from erpkit_report.averages import Averages
from erpkit_report.bibliography import Bibliography
from erpkit_report.butterfly import butterfly_figure
from erpkit_report.choices import choices_part
from erpkit_report.faults import Failed
from erpkit_report.features import feature_sections, plot_settings
from erpkit_report.gallery import Gallery, Picture, drawn
from erpkit_report.measures import featured, summary
from erpkit_report.methods import paragraphs
from erpkit_report.payload import payload
from erpkit_report.statistics import finding
from erpkit_report.subjects import subject_sections, trial_counts


def write_page(results: erpkit.Results, folder: Path) -> None:
    """Write ``report.html``, ``references.bib`` and ``figures/``."""
    folder.mkdir(parents=True, exist_ok=True)
    averages, sources = Averages.of(results), Bibliography()
    faults = averages.faults
    gallery = Gallery(results, folder, faults)
    measured = {
        name: faults.attempt(f"The measures of {name}", partial(featured, table, averages, name))
        for name, table in results.usable_features().groupby("feature", sort=False)
    }
    summaries = {
        name: faults.attempt(f"The means of {name}", partial(summary, table, results))
        for name, table in _made(measured).items()
    }
    concerns = faults.listed(
        "The list of what needs attention",
        partial(attention.concerns, results, averages, _made(measured)),
    )
    items = [item for item in concerns if isinstance(item, attention.Item)]
    sections = faults.listed(
        "The features' sections", partial(feature_sections, averages, gallery, measured, summaries)
    )
    choices = faults.attempt("The specification curves", partial(choices_part, averages, gallery))
    findings = [
        faults.attempt(f"The statistic {name}", partial(finding, results, name, gallery))
        for name in results.outcomes
    ]
    processing = faults.listed(
        "The figures of processing", partial(_processing_figures, results, gallery)
    )
    first = next(iter(results.study.features), "")
    plot = faults.attempt("The subjects' plots", partial(plot_settings, averages, first))
    subjects = faults.listed(
        "The subjects' sections", partial(subject_sections, averages, gallery, items, plot)
    )
    notes = [note for note in results.notes if not note.warning]
    sessions = faults.listed("The cleaning", partial(quality.qualities, results, faults))
    cleaned = [one for one in sessions if not isinstance(one, Failed)]
    content = {
        "cleaned": cleaned,
        "ranking": sessions[0]
        if len(cleaned) < len(sessions)
        else faults.attempt("The table of recordings", partial(quality.ranking, cleaned)),
        "study": results.study,
        "facts": faults.attempt("The summary of the run", partial(_facts, results)),
        "variants": [(v.name, results.colour(v)) for v in averages.variants],
        "notes": faults.listed("The list of notes", partial(attention.grouped, notes)),
        "trials": faults.listed("The table of trials", partial(trial_counts, averages)),
        "remarks": [*averages.failures, *faults.listed("The remarks", averages.remarks)],
        "sections": sections,
        "butterfly": drawn(gallery, "butterfly", partial(butterfly_figure, averages)),
        "ready": averages.ready,
        "findings": findings,
        "processing": processing,
        "choices": choices,
        "subjects": subjects,
        "anchors": {
            subject.name: f"subject-{number}"
            for number, subject in enumerate(subjects)
            if not isinstance(subject, Failed)
        },
        "methods": faults.attempt("The methods", partial(paragraphs, averages, sources)),
        "references": faults.listed("The list of references", sources.references),
        "bibtex": faults.attempt(
            "references.bib",
            lambda: (folder / "references.bib").write_text(sources.bibtex(), "utf-8"),
        ),
        "data": faults.attempt("The interactive plots", partial(_packed, averages)),
    }
    faults.attempt("The list of the figures' names", gallery.write_index)
    # The pieces that failed come first, since long lists are folded away.
    broken = [attention.Item(text, {}, failed=True) for text in faults.texts]
    others = [item for item in items if item.text not in faults.texts]
    limits = [attention.Item(problem, {}) for problem in gallery.problems]
    text = _render(concerns=broken + others + limits, **content)
    (folder / "report.html").write_text(text, "utf-8", "backslashreplace")


def _made(tables: Mapping[str, pd.DataFrame | Failed]) -> dict[str, pd.DataFrame]:
    return {name: table for name, table in tables.items() if not isinstance(table, Failed)}


def _packed(averages: Averages) -> Markup:
    return htmlsafe_json_dumps(payload(averages), separators=(",", ":"), allow_nan=False)


def _processing_figures(results: erpkit.Results, gallery: Gallery) -> list[Picture | Failed]:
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
    fewer = len(results.variants) < math.prod(map(len, study.compared.values()))
    created = results.provenance["created"].replace("T", " ").replace("+00:00", " UTC")
    version = results.provenance["packages"]["erpkit-core"]
    facts = {
        "Subjects": ", ".join(f"{n} {what}" for what, n in counts.items() if n),
        "Sessions": wording.series(filter(None, results.sessions)),
        "Conditions": wording.series(study.conditions),
        "Contrasts": wording.series(study.contrasts),
        "Compared": f"{wording.count(len(results.variants), 'variant')}: {' × '.join(stages)}"
        f"{', less those that without leaves out' * fewer}" * bool(stages),
        "Run": f"{study.file.name} with erpkit {version}, seed {study.seed}, {created}",
    }
    return {name: text for name, text in facts.items() if text}


def _render(**content: Any) -> str:
    assets = resources.files("erpkit_report") / "assets"
    template = (assets / "report.html").read_text("utf-8")
    css = "".join((assets / name).read_text("utf-8") for name in ("report.css", "curve.css"))
    names = ("report.js", "curve.js", "spectrum.js", "subject.js")
    scripts = [(assets / name).read_text("utf-8") for name in names]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.tests["failed"] = lambda piece: isinstance(piece, Failed)
    digests = [base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts]
    return environment.from_string(template).render(
        css=Markup(css), scripts=list(map(Markup, scripts)), digests=digests, **content
    )
