import { Loaded } from "../parts/Feedback";
import type { useWholeEdit } from "./edits";
import { ValueForm } from "./ValueForm";

/** The form for a whole result or input, or else why there can be none. */
export function WholeForm({
  label,
  edit,
}: {
  label: string;
  edit: ReturnType<typeof useWholeEdit>;
}) {
  return (
    <Loaded query={edit.query}>
      {() =>
        edit.point?.obstacle ? (
          <p className="notice amber">{edit.point.obstacle}</p>
        ) : (
          <ValueForm label={label} {...edit.form} />
        )
      }
    </Loaded>
  );
}
