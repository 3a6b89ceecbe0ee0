"""Whatever limits a result: a stable code, what is wrong, and what to do. `docs/findings.md` lists the codes."""

from collections.abc import Iterable
from typing import Any, Literal, NotRequired, Self, TypeVar, cast, get_args

from typing_extensions import TypedDict

from spinwell.documents.calibration import AppliedCalibration

# serious: do not act on the result as it stands. warning: it may be biased. note: it rests on a choice or a default.
Severity = Literal["serious", "warning", "note"]


class Finding(TypedDict):
    code: str
    severity: Severity
    message: str
    remedy: str


class Reported(TypedDict):
    """What every result holds. `findings` has the gravest first, and `warnings` is text in the order of its causes."""

    findings: list[Finding]
    warnings: list[str]
    calibration: NotRequired[AppliedCalibration]  # of a run that was recorded under one


R = TypeVar("R", bound=Reported)


class Caution(str):
    """A warning's text, which also knows its finding. So a list of them is a result's `warnings` as it stands."""

    finding: Finding

    def __new__(cls, code: str, severity: Severity, text: str, remedy: str | None = None) -> Self:
        """Unless `remedy` is given, `text` reads "cause; remedy"."""
        message = text
        if remedy is None:
            message, separator, remedy = text.rpartition("; ")
            if not separator:
                raise ValueError(f"the finding {code} has no remedy")
        caution = super().__new__(cls, text)
        caution.finding = {"code": code, "severity": severity, "message": message, "remedy": remedy}
        return caution

    def __reduce__(self) -> tuple[Any, ...]:
        return Caution.of, (self.finding, str(self))

    @classmethod
    def of(cls, finding: Finding, text: str | None = None) -> Self:
        caution = super().__new__(cls, text or f"{finding['message']}; {finding['remedy']}")
        caution.finding = finding
        return caution

    def about(self, subject: object) -> "Caution":
        """With the file, train or point that it concerns in front."""
        return Caution.of(self.finding | {"message": f"{subject}: {self.finding['message']}"}, f"{subject}: {self}")


def as_caution(warning: str) -> Caution:
    """Text with no code of its own comes from a file, such as an export that kept only the words."""
    if isinstance(warning, Caution):
        return warning
    return Caution("file_warning", "warning", warning, None if "; " in warning else "check the original file")


def gravest_first(findings: Iterable[Finding]) -> list[Finding]:
    """Each once. Those of one severity keep their order."""
    unique = {(finding["code"], finding["message"]): finding for finding in findings}
    return sorted(unique.values(), key=lambda finding: get_args(Severity).index(finding["severity"]))


def reported(warnings: Iterable[str] = (), earlier: Reported | None = None) -> Reported:
    """Both lists from one source. `earlier` is a result that this one builds on."""
    cautions, earlier = list(map(as_caution, warnings)), earlier or {"findings": [], "warnings": []}
    return {
        "findings": gravest_first([*earlier["findings"], *(caution.finding for caution in cautions)]),
        "warnings": [*earlier["warnings"], *map(str, cautions)],
    }


def with_warnings(document: R, warnings: Iterable[str]) -> R:
    return cast(R, {**document, **reported(warnings, document)})


def with_findings(document: R, findings: Iterable[Finding]) -> R:
    """For what the document says elsewhere in words, and so does not repeat in `warnings`."""
    return cast(R, {**document, "findings": gravest_first([*document["findings"], *findings])})
