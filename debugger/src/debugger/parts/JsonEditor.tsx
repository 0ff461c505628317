import { useId } from "react";

interface Props {
  label: string;
  text: string;
  problem: string | undefined;
  onChange(text: string): void;
  rows?: number;
}

export function JsonEditor({ label, text, problem, onChange, rows = 10 }: Props) {
  const id = useId();
  return (
    <div className="field">
      <label htmlFor={id}>{label}</label>
      <textarea
        id={id}
        value={text}
        rows={rows}
        spellCheck={false}
        aria-invalid={Boolean(problem)}
        aria-describedby={`${id}-problem`}
        onChange={(event) => onChange(event.target.value)}
      />
      <output id={`${id}-problem`} className="red toned">
        {problem}
      </output>
    </div>
  );
}
