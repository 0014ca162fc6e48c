import { stringify } from 'yaml';
import { mask } from '../../errors/mask.js';
import { type KeyPath, mapStrings } from '../../formats/data.js';
import type { WrittenSite } from './site.js';

/** A name is no secret for having the same letters as someone's password. */
const NAMES = ['host', 'aliases', 'service', 'path', 'app', 'except', 'protocol', 'access'];

/** The sites as `x-davit` in a Compose file. Each secret is a variable: the one that has it, or a new one to set. */
export function asSettings(sites: WrittenSite[], variables: Record<string, string>, app: string): string {
  const added = new Map<string, { name: string; about: string }>();
  const variableFor = (secret: string, key: string, isHash: boolean): string => {
    const known = Object.keys(variables).find((name) => variables[name] === secret) ?? added.get(secret)?.name;
    if (known) return known;
    let name = `${key.toUpperCase().replace(/\W/g, '_').replace(/^\d/, '_$&')}${isHash ? '_HASH' : ''}`;
    while (name in variables || [...added.values()].some((each) => each.name === name)) name += '_2';
    added.set(secret, { name, about: isHash ? `the password hash of ${key}` : `the value of ${key}` });
    return name;
  };
  const written = mapStrings(sites, (text: string, path: KeyPath) => {
    const [key = '', parent] = path.filter((part) => typeof part === 'string').reverse();
    const isHash = parent === 'users';
    const isSecret = isHash || (mask(text) !== text && !NAMES.includes(key));
    return isSecret ? `\${${variableFor(text, key, isHash)}}` : text.split('$').join('$$');
  });
  const comments = [...added.values()].map(({ name, about }) => `# Set ${name} in secrets/${app}.env to ${about}.\n`);
  return (
    comments.join('') + stringify({ 'x-davit': { sites: written } }, { aliasDuplicateObjects: false, lineWidth: 0 })
  );
}
