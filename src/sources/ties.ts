import type { Target } from '../store/targets.js';
import { keyOf } from '../store/targets.js';

/** One app's need of another. */
export interface Tie {
  to: Target;
  /** Such as `network web`. There is none where `x-davit.after` asks for it. */
  need?: string;
}

/** The apps that a target comes after. One that `after` names may be on another server; what it uses cannot. */
export function tiesFrom(target: Target, all: Target[]): Tie[] {
  const others = all.filter((other) => !other.gone && keyOf(other) !== keyOf(target));
  const neighbours = others.filter(({ profile }) => profile === target.profile);
  const named = (target.ties?.after ?? []).flatMap((app) => {
    const here = neighbours.filter((other) => other.app === app);
    return (here.length > 0 ? here : others.filter((other) => other.app === app)).map((to) => ({ to }));
  });
  const inferred = (target.ties?.needs ?? []).flatMap((need) =>
    neighbours.filter(({ ties }) => ties?.offers.includes(need)).map((to) => ({ to, need })),
  );
  return [...named, ...inferred];
}

/** The ties that lead from `first` back to the target that has it, if any do. */
export function circleThrough(target: Target, first: Tie, all: Target[]): Tie[] | undefined {
  const paths = new Map([[keyOf(first.to), [first]]]);
  for (const path of paths.values()) {
    for (const tie of tiesFrom((path.at(-1) as Tie).to, all)) {
      if (keyOf(tie.to) === keyOf(target)) return [...path, tie];
      if (!paths.has(keyOf(tie.to))) paths.set(keyOf(tie.to), [...path, tie]);
    }
  }
  return undefined;
}

export function describeTie({ to, need }: Tie): string {
  return need ? `${to.app} (for the ${need})` : `${to.app} (by x-davit.after)`;
}
