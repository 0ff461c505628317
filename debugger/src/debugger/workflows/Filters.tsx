import { keepDigits } from "../../api/json";
import { setParameters } from "../parts/address";
import { isObject } from "../parts/json";
import { useDefinitions } from "../server/definitions";

const HOUR = 3_600_000;
const PERIODS = [
  { key: "1h", name: "In the last hour", hours: 1 },
  { key: "24h", name: "In the last day", hours: 24 },
  { key: "7d", name: "In the last week", hours: 7 * 24 },
  { key: "30d", name: "In the last 30 days", hours: 30 * 24 },
];
const BETWEEN = "between";

/** Worked out at each request, so that "the last hour" moves on while the page is open. */
export function timesOf({ started, from, to }: ReturnType<typeof periodIn>) {
  const period = PERIODS.find((one) => one.key === started);
  const instant = (time: number) => (Number.isNaN(time) ? null : new Date(time).toISOString());
  return {
    createdAfter: instant(period ? Date.now() - period.hours * HOUR : Date.parse(from ?? "")),
    createdBefore: period ? null : instant(Date.parse(to ?? "")),
  };
}

export function periodIn(parameters: URLSearchParams) {
  const [started, from, to] = ["started", "from", "to"].map((name) => parameters.get(name));
  return { started, from, to };
}

/** From a JSON object, or `team=search, tries=2` with each value JSON or else text. */
export function metadataIn(text: string): object | null {
  const read = (value: string): unknown => {
    try {
      return JSON.parse(value, keepDigits);
    } catch {
      return value;
    }
  };
  if (text.trimStart().startsWith("{")) {
    const whole = read(text);
    return isObject(whole) ? whole : null;
  }
  const pairs = text.split(/,(?=[^,=]+=)/).map((pair) => /^([^=]+)=(.*)$/.exec(pair));
  if (pairs.includes(null)) return null;
  return Object.fromEntries(pairs.map((one) => [one?.[1]?.trim(), read(one?.[2]?.trim() ?? "")]));
}

export function Filters({ parameters }: { parameters: URLSearchParams }) {
  const definition = parameters.get("definition") ?? "";
  const names = new Set(useDefinitions().data?.map((one) => one.name));
  if (definition) names.add(definition);
  const { started, from, to } = periodIn(parameters);
  const period = PERIODS.find((one) => one.key === started)?.key;
  const isBetween = !period && Boolean(started === BETWEEN || from || to);
  const metadata = parameters.get("metadata") ?? "";
  const isUnfinished = metadata.trim() !== "" && !metadataIn(metadata);
  const bound = (name: string, label: string) => (
    <input
      type="datetime-local"
      aria-label={label}
      value={parameters.get(name) ?? ""}
      onChange={(event) => setParameters({ [name]: event.target.value || null }, true)}
    />
  );
  return (
    <>
      <select
        aria-label="Runs of"
        value={definition}
        onChange={(event) => setParameters({ definition: event.target.value || null })}
      >
        <option value="">Any definition</option>
        {[...names].sort().map((name) => (
          <option key={name} value={name}>
            {name}
          </option>
        ))}
      </select>
      <select
        aria-label="Started"
        value={period ?? (isBetween ? BETWEEN : "")}
        onChange={(event) =>
          setParameters({ started: event.target.value || null, from: null, to: null })
        }
      >
        <option value="">Any time</option>
        {PERIODS.map(({ key, name }) => (
          <option key={key} value={key}>
            {name}
          </option>
        ))}
        <option value={BETWEEN}>Between…</option>
      </select>
      {isBetween && (
        <span className="row">
          {bound("from", "Earliest")} and {bound("to", "Latest")}
        </span>
      )}
      <input
        className="metadata"
        aria-label="Metadata"
        placeholder="Metadata, as key=value"
        aria-invalid={isUnfinished}
        value={metadata}
        onChange={(event) => setParameters({ metadata: event.target.value || null }, true)}
      />
      <span role="status" className="muted">
        {isUnfinished && "Write key=value to filter by it."}
      </span>
    </>
  );
}
