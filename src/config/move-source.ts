import { isMap, isNode, isScalar, stringify } from 'yaml';
import { DavitError } from '../errors/failure.js';
import { YamlFile } from '../formats/yaml-file.js';
import type { Source } from './load.js';

/** The text with one key of one source set. Every other line stays as it is. */
function withKey(text: string, index: number, key: string, value: unknown): string {
  const source = new YamlFile('davit.yaml', text).document.getIn(['sources', index], true);
  const written = stringify(value, { collectionStyle: 'flow', lineWidth: 0 }).trim();
  const range = isMap(source) && source.range;
  if (!isMap(source) || !range)
    throw new DavitError(`davit cannot edit this source. Set ${key}: ${written} on it yourself.`);
  const pair = source.items.find((item) => isScalar(item.key) && item.key.value === key);
  if (isScalar(pair?.key) && isNode(pair.value)) {
    const end = text.slice(0, pair.value.range?.[1]).trimEnd().length;
    return `${text.slice(0, pair.key.range?.[1])}: ${written}${text.slice(end)}`;
  }
  if (source.flow) return `${text.slice(0, range[0] + 1)} ${key}: ${written},${text.slice(range[0] + 1)}`;
  const ended = text.endsWith('\n') ? text : `${text}\n`;
  const last = source.items.at(-1)?.value;
  const at = ended.indexOf('\n', ((isNode(last) && last.range?.[1]) || range[1]) - 1) + 1;
  const indent = ' '.repeat(range[0] - ended.lastIndexOf('\n', range[0]) - 1);
  return `${ended.slice(0, at)}${indent}${key}: ${written}\n${ended.slice(at)}`;
}

/** The text of `davit.yaml` with one app of the source at `index` on `to`, where it was on `from`. */
export function withAppMoved(
  text: string,
  source: Source,
  index: number,
  { app, from, to }: Record<'app' | 'from' | 'to', string>,
): string {
  const moved = (profiles: string[]): string | string[] => {
    const next = profiles.map((name) => (name === from ? to : name));
    return next.length === 1 ? (next[0] as string) : next;
  };
  const hasOneApp = !source.apps && !source.owner;
  const own = source.app_profiles?.[app];
  if (source.branches) {
    if (!hasOneApp)
      throw new DavitError(
        `One app of a source with branches cannot be placed apart. Give ${app} a source of its own first.`,
      );
    const branches = Object.entries(source.branches).map(([branch, profiles]) => [branch, moved(profiles)]);
    return withKey(text, index, 'branches', Object.fromEntries(branches));
  }
  const profiles = own ?? source.tracks[0]?.profiles ?? [];
  // It was edited by hand already.
  if (!profiles.includes(from)) return text;
  if (hasOneApp && !own) return withKey(text, index, 'profile', moved(profiles));
  return withKey(text, index, 'app_profiles', { ...source.app_profiles, [app]: moved(profiles) });
}
