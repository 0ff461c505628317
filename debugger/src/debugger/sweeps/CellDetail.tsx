import { Columns2, X } from "lucide-react";
import { type Ref, useImperativeHandle, useState } from "react";
import { Link } from "wouter";
import {
  GivenInputDocument,
  ResultDocument,
  ScoreBranchDocument,
  SweepNotesDocument,
  type SweepNotesQuery,
} from "../../generated/graphql";
import { currentToken } from "../../session/session";
import { userOf } from "../../session/token";
import { Loaded, Loading, Problem } from "../parts/Feedback";
import { JsonView } from "../parts/JsonView";
import { Part } from "../parts/Part";
import { useShown } from "../parts/Rest";
import { Scrolled } from "../parts/Scrolled";
import { useAction } from "../server/action";
import { cache, queryOf, useRead } from "../server/cache";
import { Standing } from "./CellView";
import {
  addressOf,
  baselineOf,
  figure,
  leadingSample,
  type Row,
  type Sweep,
  titleOfRow,
} from "./sweep";

/** How the table's keys score the sample that is shown. */
export interface Scoring {
  give(value: number): void;
}

interface Props {
  ref: Ref<Scoring>;
  sweep: Sweep;
  row: Row | undefined;
  column: number;
  onClose(): void;
}

/** One cell's results and scores, to read and to score by hand. It follows the table's keys. */
export function CellDetail({ ref, sweep, row, column, onClose }: Props) {
  const [name, setName] = useState(
    sweep.scorers.find(({ kind }) => kind === "HAND")?.name.replace(/ \(by hand\)$/, "") ?? "good",
  );
  const variant = sweep.variants[column]?.name;
  return (
    <section
      className="cell-detail"
      aria-label="Cell"
      onKeyDown={({ key }) => key === "Escape" && onClose()}
    >
      <header className="row">
        <h3 className="clipped" title={row && titleOfRow(row)}>
          {row && `Run ${row.number}, `}
          {variant}
        </h3>
        <button type="button" className="quiet push" title="Close" onClick={onClose}>
          <X />
        </button>
      </header>
      {row ? (
        <Samples key={`${row.number} ${column}`} {...{ ref, sweep, row, column, name, setName }} />
      ) : (
        <Loading />
      )}
    </section>
  );
}

interface SamplesProps extends Omit<Props, "onClose"> {
  row: Row;
  name: string;
  setName(name: string): void;
}

function Samples({ ref, sweep, row, column, name, setName }: SamplesProps) {
  const cell = row.cells[column];
  const [chosen, choose] = useState(cell ? leadingSample(cell) : 0);
  const [note, setNote] = useState("");
  const [typed, setTyped] = useState("");
  const asked = { id: sweep.id, offset: row.number - 1 };
  const read = useRead(SweepNotesDocument, asked, { live: true });
  const notesIn = (data?: SweepNotesQuery) =>
    data?.sweep?.rows.nodes[0]?.cells[column]?.samples[chosen];
  const notes = notesIn(read.data);
  const { branchId, status } = cell?.samples[chosen] ?? {};
  const action = useAction(ScoreBranchDocument);
  const mayScore = branchId && row.workflow?.ownerId === userOf(currentToken());

  async function give(value: number) {
    if (!mayScore) return;
    // Changing a score leaves its note, unless another is typed. A key can come before the notes.
    const known = read.data ?? (await cache.fetchQuery(queryOf(SweepNotesDocument, asked, true)));
    const earlier = notesIn(known)?.scores.find((one) => one.byHand && one.name === name);
    action.mutate({ branchId, name, value, note: note || earlier?.note });
  }
  useImperativeHandle(ref, () => ({ give }));

  const [baseline, address] = [baselineOf(row), addressOf(row, branchId)];
  const isCompared = baseline && baseline !== branchId;
  return (
    <>
      <Scrolled className="stack reading">
        <div className="row wraps">
          {cell && cell.samples.length > 1 && (
            <select
              aria-label="Sample"
              value={chosen}
              onChange={(event) => choose(Number(event.target.value))}
            >
              {[...cell.samples.keys()].map((index) => (
                <option key={index} value={index}>
                  Sample {index + 1} of {cell.samples.length}
                </option>
              ))}
            </select>
          )}
          {status && <Standing status={status} />}
          {address && (
            <Link href={address} className="button push">
              <Columns2 /> {isCompared ? "Compare" : "Open"}
            </Link>
          )}
        </div>
        <Problem error={notes?.problem ?? read.error} />
        <ul className="given" aria-label="Its scores" aria-live="polite">
          {notes?.scores.map((one) => (
            <li key={`${one.byHand} ${one.name}`}>
              <strong className={one.value === null ? "red toned" : undefined}>
                {one.value === null ? "Failed" : figure(one.value)}
              </strong>{" "}
              {one.name} {one.byHand && <span className="tag violet">by hand</span>}{" "}
              {one.byHand && mayScore && (
                <button
                  type="button"
                  className="link"
                  aria-label={`Take back ${one.name}`}
                  onClick={() => action.mutate({ branchId, name: one.name })}
                >
                  Take back
                </button>
              )}
              {one.note && <p className="muted">{one.note}</p>}
            </li>
          ))}
        </ul>
        {branchId && status === "COMPLETED" && <Result title="Result" branch={branchId} />}
        {isCompared && row.cells[0]?.status === "COMPLETED" && (
          <Result title="The baseline’s result" branch={baseline} />
        )}
        {branchId && <Input branch={branchId} />}
      </Scrolled>
      {mayScore && (
        <form
          aria-label="Score by hand"
          onSubmit={(event) => {
            event.preventDefault();
            give(Number(typed));
          }}
        >
          <label className="field">
            Score by hand as
            <input required value={name} onChange={(event) => setName(event.target.value)} />
          </label>
          <label className="field">
            Value
            <input
              required
              type="number"
              step="any"
              value={typed}
              onChange={(event) => setTyped(event.target.value)}
            />
          </label>
          <input
            aria-label="Note"
            placeholder="Why (optional)"
            value={note}
            onChange={(event) => setNote(event.target.value)}
          />
          <button type="submit" className="primary">
            Score
          </button>
          <p className="muted">
            Or press a digit in the table: <kbd>1</kbd> for yes, <kbd>0</kbd> for no.
          </p>
          <Problem error={action.error} />
        </form>
      )}
    </>
  );
}

function Result({ title, branch }: { title: string; branch: string }) {
  const found = useShown(ResultDocument, { branch });
  return (
    <Part title={title}>
      <Loaded query={found}>{({ operation }) => <JsonView value={operation?.result} />}</Loaded>
    </Part>
  );
}

function Input({ branch }: { branch: string }) {
  const found = useShown(GivenInputDocument, { branch });
  return (
    <Part title="Input">
      <Loaded query={found}>{(data) => <JsonView value={data.branch?.input ?? {}} />}</Loaded>
    </Part>
  );
}
