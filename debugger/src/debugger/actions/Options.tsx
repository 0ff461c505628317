/** Fields that the dialogs share. */

import { type ReactNode, useState } from "react";
import { LatestVersionDocument, type Rerun } from "../../generated/graphql";
import { useDefinition, useIsFunction } from "../graph/definition";
import { useNewName } from "../names/newName";
import type { Branch } from "../run/tree";
import { useRead } from "../server/cache";
import "./actions.css";

export function Check(props: {
  label: string;
  checked: boolean;
  onChange(checked: boolean): void;
}) {
  return (
    <label className="row">
      <input
        type="checkbox"
        checked={props.checked}
        onChange={(event) => props.onChange(event.target.checked)}
      />
      {props.label}
    </label>
  );
}

export function Reason(props: {
  text: string;
  usual: string;
  onChange(text: string): void;
  children?: ReactNode;
}) {
  return (
    <div className="reason-and-name">
      <label className="field">
        Reason for the new branch
        <input
          value={props.text}
          placeholder={props.usual}
          onChange={(event) => props.onChange(event.target.value)}
        />
      </label>
      {props.children}
    </div>
  );
}

/** How a new branch is to carry on: the input for its mutation, and the fields that set it. */
export function useBranchOptions(branch: Branch, usualReason: string, reusing?: Rerun) {
  const [reason, setReason] = useState("");
  const { name, nameField } = useNewName();
  const [reuses, setReuses] = useState(true);
  const usual = useIsFunction(branch) ? "CHANGED" : "AFFECTED";
  const rerun: Rerun = reuses ? (reusing ?? usual) : "ALL";
  const [paused, setPaused] = useState(false);
  const [upgrade, setUpgrade] = useState(false);
  const executed = branch.definitionId !== null;
  const own = useDefinition(branch).data?.definition;
  const latest = useRead(
    LatestVersionDocument,
    { name: own?.name ?? "" },
    { enabled: Boolean(own), live: true },
  ).data?.definitionNamed;

  const run = executed ? { rerun, definitionId: upgrade ? latest?.id : undefined } : {};
  const rest = { reason: reason || usualReason, name, paused: paused || undefined };
  const fields = (
    <>
      <Reason text={reason} usual={usualReason} onChange={setReason}>
        {nameField}
      </Reason>
      {executed && (
        <div className="row wraps options">
          <Check label="Reuse what is not affected" checked={reuses} onChange={setReuses} />
          <Check label="Begin paused" checked={paused} onChange={setPaused} />
          {latest && latest.id !== branch.definitionId && (
            <Check
              label={`Move to version ${latest.version}`}
              checked={upgrade}
              onChange={setUpgrade}
            />
          )}
        </div>
      )}
    </>
  );
  return { run, rest, fields };
}
