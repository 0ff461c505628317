"""The workflows that do memory's work."""

from datetime import datetime
from enum import StrEnum

from branchline.application.execution.background import Chore
from branchline.application.transactions import hashed
from branchline.domain.execution.graph import BUILT_IN
from branchline.domain.history.workflow import Details, Purpose
from branchline.domain.json_values import Json

MEMORY_QUEUE = "memory"


class Job(StrEnum):
    FILE = "file"
    COMPRESS = "compress"
    ENRICH = "enrich"
    INTROSPECT = "introspect"

    @property
    def handler(self) -> str:
        return f"{BUILT_IN}{self}"


_TITLES = {
    Job.FILE: "File episodes",
    Job.COMPRESS: "Compress a conversation",
    Job.ENRICH: "Enrich an entity",
    Job.INTROSPECT: "Introspect",
}


def chore(job: Job, owner_id: str, cause: tuple[datetime, str], **given: Json) -> Chore:
    module = {
        "name": job.value,
        "run": job.handler,
        "input": "${{ input }}",
        # Lanes, so that one user's backlog, or a knowledge store that is down, holds up no more.
        "queue": f"{MEMORY_QUEUE}/{job}-{hashed(owner_id)[:16]}",
    }
    document = {"name": job.value, "modules": [module], "output": f"${{{{ results.{job} }}}}"}
    subject_id = given.get("conversationId")
    details = Details(_TITLES[job], input=given, purpose=Purpose.MEMORY, subject_id=subject_id)
    return Chore(owner_id, document, details, (cause[0], f"{owner_id} {job} {cause[1]}"))
