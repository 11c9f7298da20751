"""The model report: one self-contained page, in the order of the TRIPOD+AI checklist."""

import base64
import hashlib
from collections.abc import Callable, Sequence
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from pathwise.reports import equation, narrative, tabulation
from pathwise.reports.baselines import baseline_table
from pathwise.reports.evaluations import EvaluationView
from pathwise.reports.figures.catalogue import FIGURES, Kind, overview
from pathwise.reports.figures.subject import Subject
from pathwise.reports.html.templating import make_environment, stylesheet
from pathwise.reports.table_one import about_p_values, table_one
from pathwise.reports.wording import BLOCKS

Text = Annotated[str, Field(max_length=5000)]

EVALUATIONS_IN_FULL = 5
STYLE = stylesheet("document.css") + stylesheet("report.css")
_STYLE_HASH = base64.b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()
# The page repeats this in a meta element, so that it still holds once the file is saved and passed around.
POLICY = f"default-src 'none'; img-src data:; style-src 'sha256-{_STYLE_HASH}'; base-uri 'none'; form-action 'none'"

_environment = make_environment()


class AuthorNotes(BaseModel):
    """What only the author can supply. The report lists whatever is left empty."""

    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True, hide_input_in_errors=True)

    intended_use: Text = Field(
        "", title="Intended use", description="Who is to use the model, for which patients and for which decision."
    )
    setting: Text = Field("", title="Setting", description="Where and when the data were collected, at how many sites.")
    eligibility: Text = Field("", title="Eligibility", description="Who was included or excluded, and how treated.")
    outcome_definition: Text = Field(
        "", title="Outcome definition", description="How, when and by whom the outcome was established, and if blind."
    )
    predictors: Text = Field(
        "", title="Predictor definitions", description="How and when each predictor was measured, and in which units."
    )
    sample_size: Text = Field("", title="Sample size", description="Why this many patients are enough.")
    fairness: Text = Field(
        "", title="Fairness", description="Which groups might be served worse, and what was done about it."
    )
    ethics: Text = Field(
        "", title="Ethical approval", description="The approving committee, and consent or its waiver."
    )
    open_science: Text = Field(
        "", title="Declarations", description="Funding, conflicts, protocol, registration, access to data and code."
    )
    involvement: Text = Field("", title="Involvement", description="What part patients or the public had, if any.")
    interpretation: Text = Field(
        "", title="Interpretation", description="What the results mean beside earlier work, their limits, next steps."
    )


def render_report(
    subject: Subject,
    *,
    name: str,
    version: int | None,
    notes: AuthorNotes,
    figure: Callable[[Kind], bytes],
    evaluations: Sequence[EvaluationView] = (),
) -> str:
    """`figure` draws one of the subject's figures, or fetches it from the caller's cache."""
    model, blocks = subject.model, subject.model.blocks
    return _environment.get_template("report.html").render(
        style=STYLE,
        policy=POLICY,
        name=name,
        version=version,
        model=model,
        subject=subject,
        imported=subject.path is None,
        notes=notes,
        evaluations=evaluations,
        in_full=EVALUATIONS_IN_FULL,
        questions=AuthorNotes.model_fields,
        narrative=narrative,
        sites=tabulation.sites(model),
        hazards=tabulation.proportional_hazards(model),
        headlines=tabulation.headlines(model.family, next(iter(blocks.values()), {})),
        blocks=blocks,
        performance=tabulation.performance({BLOCKS[key]: block for key, block in blocks.items()}),
        table_one=table_one(model.profile.groups, model.profile.characteristics),
        about_p_values=about_p_values(model.profile.characteristics),
        joint_tests=tabulation.joint_tests(model, most=50),
        coefficients=tabulation.coefficients(model, most=50),
        equation=equation.equation(model),
        competing=tabulation.competing_coefficients(model, most=50),
        baseline=baseline_table(model),
        figures=[(entry, figure(kind)) for kind, entry in overview(subject).items()],
        nomogram=figure("nomogram") if FIGURES["nomogram"].exists(subject) else None,
        spec=model.spec.model_dump_json(indent=2, exclude_none=True, exclude={"tuning": {"samples", "splits"}}),
    )
