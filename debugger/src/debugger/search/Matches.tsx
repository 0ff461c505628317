import { Link } from "wouter";
import type { FoundFragment } from "../../generated/graphql";
import { runAddress } from "../parts/address";
import "./search.css";

type Match = FoundFragment["matches"][number];

/** A row of the list, under its workflow's own. */
export function Matches({ workflow, columns }: { workflow: FoundFragment; columns: number }) {
  if (!workflow.matches.length) return null;
  return (
    <tr className="matches">
      <td colSpan={columns}>
        <ul aria-label="Matches">
          {workflow.matches.map((match) => (
            <li key={`${match.branchId} ${match.sequence} ${match.parts[0]?.text}`}>
              <Link
                href={runAddress(workflow.id, { branch: match.branchId, call: match.sequence })}
              >
                <span className="place">{placeOf(match)}</span> <Excerpt parts={match.parts} />
              </Link>
            </li>
          ))}
        </ul>
      </td>
    </tr>
  );
}

function placeOf({ sequence, moduleName }: Match): string {
  return sequence === null ? "Input" : (moduleName ?? `Event ${sequence}`);
}

function Excerpt({ parts }: Pick<Match, "parts">) {
  let at = 0;
  return (
    <bdi>
      {parts.map(({ text, isMatch }) => {
        at += text.length;
        return isMatch ? <mark key={at}>{text}</mark> : text;
      })}
    </bdi>
  );
}
