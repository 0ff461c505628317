/** Placing times across the width, with the long stretches in which nothing happens folded. */

const SECOND = 1000;
const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;
const FOLD_PIXELS = 46;
const MOST_FOLDED_SHARE = 0.4;
const LABEL_PIXELS = 52;
const TICK_PIXELS = 76;
const STEPS = [
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500],
  ...[1, 2, 5, 10, 15, 30, 60].map((count) => count * SECOND),
  ...[2, 5, 10, 15, 30, 60].map((count) => count * MINUTE),
  ...[2, 3, 6, 12, 24, 48, 240, 2400].map((count) => count * HOUR),
];

export interface Interval {
  from: number;
  to: number;
  /** Whether something was at work, rather than waiting. */
  busy: boolean;
}

export interface Stretch {
  from: number;
  to: number;
  folded: boolean;
  left: number;
  width: number;
}

export interface Axis {
  from: number;
  to: number;
  /** In pixels. A time outside the axis is at its edge. */
  place(time: number): number;
  folds: (Stretch & { labelled: boolean })[];
  /** `elapsed` counts from the axis's start, or from the fold before. */
  ticks: { left: number; elapsed: number; afterFold: boolean; labelled: boolean }[];
}

export function axisOf(intervals: Interval[], pixels: number): Axis {
  const gaps = gapsIn(intervals);
  const folded = toFold(gaps);
  const stretches: Stretch[] = [];
  for (const gap of gaps) {
    const last = stretches.at(-1);
    if (last && !last.folded && !folded.has(gap)) last.to = gap.to;
    else stretches.push({ ...gap, folded: folded.has(gap), left: 0, width: 0 });
  }
  const open = total(stretches.filter((one) => !one.folded));
  const foldPixels = open
    ? Math.min(FOLD_PIXELS, (pixels * MOST_FOLDED_SHARE) / (folded.size || 1))
    : pixels / (folded.size || 1);
  const scale = open ? (pixels - foldPixels * folded.size) / open : 0;
  let left = 0;
  for (const one of stretches) {
    one.left = left;
    one.width = one.folded ? foldPixels : lengthOf(one) * scale;
    left += one.width;
  }

  const labels: number[] = [];
  const hasRoom = (middle: number) =>
    labels.every((other) => Math.abs(other - middle) >= LABEL_PIXELS) && labels.push(middle) > 0;
  const folds = stretches
    .filter((one) => one.folded)
    .sort((one, other) => lengthOf(other) - lengthOf(one))
    .map((one) => ({ ...one, labelled: hasRoom(one.left + one.width / 2) }));
  const step = STEPS.find((one) => one * scale >= TICK_PIXELS) ?? Number.POSITIVE_INFINITY;
  const ticks: Axis["ticks"] = [];
  stretches.forEach((one, index) => {
    for (let elapsed = step; !one.folded && elapsed < lengthOf(one); elapsed += step) {
      const left = one.left + elapsed * scale;
      ticks.push({ left, elapsed, afterFold: index > 0, labelled: hasRoom(left) });
    }
  });

  const from = stretches[0]?.from ?? intervals[0]?.from ?? 0;
  return {
    from,
    to: stretches.at(-1)?.to ?? from,
    folds,
    ticks,
    place(time) {
      const within = stretches.find((one) => time <= one.to);
      if (!within) return left;
      return within.left + (Math.max(time - within.from, 0) / lengthOf(within)) * within.width;
    },
  };
}

/** The time between each start or end and the next. */
function gapsIn(intervals: Interval[]): Interval[] {
  const changes = new Map<number, number>();
  for (const { from, to, busy } of intervals) {
    changes.set(from, (changes.get(from) ?? 0) + Number(busy));
    changes.set(to, (changes.get(to) ?? 0) - Number(busy));
  }
  const times = [...changes.keys()].sort((one, other) => one - other);
  let working = 0;
  return times.slice(1).map((to, index) => {
    const from = times[index] ?? to;
    working += changes.get(from) ?? 0;
    return { from, to, busy: working > 0 };
  });
}

/** Waits keep their true size for as long as they take no more room, together, than the work. */
function toFold(gaps: Interval[]): Set<Interval> {
  const rising = gaps.toSorted((one, other) => lengthOf(one) - lengthOf(other));
  const waits = rising.filter((one) => !one.busy && lengthOf(one) >= SECOND);
  // A child may be waiting too, and a call may have been cut off by a restart.
  const long = rising.filter((one) => one.busy && lengthOf(one) >= 10 * MINUTE);
  const suspects = long.filter((one) => one === long.at(-1) || lengthOf(one) >= 12 * HOUR);
  const rest = total(gaps) - total(waits) - total(suspects);
  const stalls = suspects.filter((one) => lengthOf(one) > 20 * rest);
  let room = total(gaps) - total(waits) - total(stalls);
  const first = waits.find((one) => {
    room -= lengthOf(one);
    return room < 0;
  });
  return new Set([...stalls, ...waits.filter((one) => first && lengthOf(one) >= lengthOf(first))]);
}

function lengthOf({ from, to }: { from: number; to: number }): number {
  return to - from;
}

function total(intervals: { from: number; to: number }[]): number {
  return intervals.reduce((sum, one) => sum + lengthOf(one), 0);
}
