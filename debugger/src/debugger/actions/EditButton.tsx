import { useQuery } from "@tanstack/react-query";
import { Pencil } from "lucide-react";
import { useParams } from "wouter";
import { WorkflowDocument } from "../../generated/graphql";
import { currentToken } from "../../session/session";
import { userOf } from "../../session/token";
import { setParameters } from "../parts/address";
import { queryOf } from "../server/cache";
import { type Place, placeAsText } from "./edits";
import "./actions.css";

interface Props extends Place {
  /** What it edits, such as "the result". */
  what: string;
}

/** Opens the form that changes a value where it came from. It is on the shown branch of a run. */
export function EditButton({ what, ...place }: Props) {
  const id = useParams().id ?? "";
  // The page has read this, and keeps it up to date.
  const { data } = useQuery({ ...queryOf(WorkflowDocument, { id }, true), enabled: false });
  if (data?.workflow?.ownerId !== userOf(currentToken())) return null;
  return (
    <button
      type="button"
      className="quiet edit"
      aria-label={`Edit ${what}`}
      onClick={() => setParameters({ do: "edit", edit: placeAsText(place) })}
    >
      <Pencil /> Edit
    </button>
  );
}
