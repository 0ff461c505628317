const ALWAYS_WHOLE = 12;
const ENDING = 4;

/** A name that loses its middle where it does not fit, since generated ones differ at the end. */
export function Name({ name }: { name: string }) {
  const letters = [...withoutNamespace(name)];
  const cut = letters.length > ALWAYS_WHOLE ? -ENDING : letters.length;
  return (
    <span className="long-name" title={name}>
      <span>{letters.slice(0, cut).join("")}</span>
      <span>{letters.slice(cut).join("")}</span>
    </span>
  );
}

/** Of a long dotted name, the part after the last dot says the most. */
function withoutNamespace(name: string): string {
  const last = name.slice(name.lastIndexOf(".") + 1);
  return name.length > 32 && last.length > ENDING ? last : name;
}
