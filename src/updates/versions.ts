import type { ImageUpdate } from './model.js';

const PRE_RELEASE =
  /(^|[^a-z])(alpha|beta|rc|pre|preview|dev|develop|nightly|snapshot|canary|next|unstable|testing)([^a-z]|$)/i;

/** A tag such as `v1.2.3-alpine`, in its three parts. */
export interface Version {
  prefix: string;
  /** As written, such as `1.2.3`. */
  number: string;
  suffix: string;
}

export interface Step {
  tag: string;
  level: Exclude<ImageUpdate['level'], 'digest'>;
}

export function versionOf(tag: string): Version | undefined {
  const [, prefix = '', number, suffix = ''] = /^(\D*)(\d+(?:\.\d+)*)(.*)$/.exec(tag) ?? [];
  return number ? { prefix, number, suffix } : undefined;
}

function partsOf({ number }: Version): number[] {
  return number.split('.').map(Number);
}

function hasSameShape(a: Version, b: Version): boolean {
  const [ours, theirs] = [partsOf(a), partsOf(b)];
  // Many repositories also have dates or build numbers as tags, and 20240606 does not follow 3.
  const digitsMore = String(theirs[0]).length - String(ours[0]).length;
  return a.prefix === b.prefix && a.suffix === b.suffix && ours.length === theirs.length && digitsMore <= 1;
}

/** The tags that may follow `current`, the newest first. `majorParts` of its numbers make up the major version. */
export function stepsFrom(current: string, tags: string[], majorParts = 1): Step[] {
  const from = versionOf(current);
  if (!from) return [];
  const ours = partsOf(from);
  const steps = tags.flatMap((tag): Step[] => {
    const to = versionOf(tag);
    if (!to || !hasSameShape(from, to) || PRE_RELEASE.test(tag)) return [];
    const theirs = partsOf(to);
    const position = theirs.findIndex((part, index) => part !== ours[index]);
    if (position < 0 || Number(theirs[position]) < Number(ours[position])) return [];
    return [{ tag, level: position < majorParts ? 'major' : position === 1 ? 'minor' : 'patch' }];
  });
  return steps.sort((a, b) => b.tag.localeCompare(a.tag, 'en', { numeric: true }));
}
