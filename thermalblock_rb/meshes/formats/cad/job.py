"""What the worker is asked to do, and the files in its folder."""

from typing import NamedTuple

JOB = "job.json"
ANSWER = "answer.json"  # with `warnings`, and a `drawing` or a `refusal`
MESH = "mesh.msh"


class Job(NamedTuple):
    """A drawing to describe, and perhaps to mesh."""

    kind: str  # "step", "brep" or "iges"
    order: int | None  # of the cells on curved faces; None asks for no mesh
    size: float | None = None  # of the largest cell, in the drawing's units

    @property
    def file(self) -> str:
        """The name of the drawing's copy."""
        return f"drawing.{self.kind}"
