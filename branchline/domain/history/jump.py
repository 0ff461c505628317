"""Where a jump goes back to."""

from collections.abc import Iterable

from branchline.domain.errors import BadInput, NotFound, quoted


def first_event_of(
    module_name: str, step_id: str | None, sightings: Iterable[tuple[str | None, int]]
) -> int:
    """The sequence of a module's first event.

    `sightings` are the module's (step, sequence) pairs in the lineage, within `step_id` if that is
    given. They come in any order and include the first of each step.
    """
    first: int | None = None
    only_step: str | None = None
    for step, sequence in sightings:
        if only_step is None:
            only_step = step
        elif step is not None and step != only_step:
            raise BadInput(
                f"Module {quoted(module_name)} occurs in several steps, such as "
                f"{quoted(only_step)} and {quoted(step)}. Name the step as well.",
                field="stepId",
            )
        first = sequence if first is None else min(first, sequence)
    if first is None:
        where = "" if step_id is None else f" in step {quoted(step_id)}"
        raise NotFound(
            f"The current branch has no event of module {quoted(module_name)}{where}.",
            field="moduleName",
        )
    return first
