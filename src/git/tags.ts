import picomatch from 'picomatch';

export interface Tag {
  name: string;
  commit: string;
}

/** Reads refs as `git ls-remote` lists them. There an annotated tag is followed by its commit, as `name^{}`. */
export function tagsIn(listing: string): Tag[] {
  const lines = [...listing.matchAll(/^(\w+)\srefs\/tags\/(.+?)(?:\^\{\})?$/gm)];
  return [...new Map(lines.map(([, commit = '', name = '']) => [name, { name, commit }])).values()];
}

/** Patterns that start with `!` leave tags out. */
export function matchesTag(patterns: string[], name: string): boolean {
  const matches = (pattern: string): boolean => picomatch.isMatch(name, pattern, { bash: true });
  const excluding = patterns.filter((pattern) => pattern.startsWith('!'));
  const including = patterns.filter((pattern) => !excluding.includes(pattern));
  return (including.length === 0 || including.some(matches)) && !excluding.some((each) => matches(each.slice(1)));
}

/** Numbers count by their value, and v2.0.0-rc1 comes before v2.0.0. */
function byVersion(a: Tag, b: Tag): number {
  const split = ({ name }: Tag): string[] => /^(.*?\d)-([a-z].*)$/i.exec(name)?.slice(1) ?? [name];
  const [[ours = '', ourStage], [theirs = '', theirStage]] = [split(a), split(b)];
  const compare = (x: string, y: string): number => x.localeCompare(y, 'en', { numeric: true });
  return compare(ours, theirs) || Number(!ourStage) - Number(!theirStage) || compare(ourStage ?? '', theirStage ?? '');
}

export function newestTag(tags: Tag[], patterns: string[]): Tag | undefined {
  return tags
    .filter(({ name }) => matchesTag(patterns, name))
    .sort(byVersion)
    .at(-1);
}
