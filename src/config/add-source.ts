import { isMap, isNode, isSeq, stringify } from 'yaml';
import { DavitError, messageOf } from '../errors/failure.js';
import { YamlFile } from '../formats/yaml-file.js';
import type { Config } from './load.js';
import { rewriteConfig } from './rewrite.js';

/** The text with one more source. Under a block list, or none, every other line stays as it is. */
export function withSource(text: string, source: object): string {
  const { document } = new YamlFile('davit.yaml', text);
  const item = (indent: number): string =>
    stringify([source], { lineWidth: 0 }).replace(/^(?=.)/gm, ' '.repeat(indent));
  const ended = text && !text.endsWith('\n') ? `${text}\n` : text;
  const insertBelow = (offset: number, indent: number): string => {
    const at = ended.indexOf('\n', offset - 1) + 1;
    return ended.slice(0, at) + item(indent) + ended.slice(at);
  };
  const list = document.get('sources', true);
  const range = isNode(list) ? list.range : undefined;
  if (isSeq(list) && !list.flow && range) {
    const last = list.items.at(-1);
    return insertBelow((isNode(last) && last.range?.[1]) || range[1], range[0] - ended.lastIndexOf('\n', range[0]) - 1);
  }
  if (!(isMap(document.contents) && document.contents.flow)) {
    if (!document.has('sources')) return `${ended}sources:\n${item(2)}`;
    const empty = /^sources:[ ]*(?:\[ *\]|null|~)?( +#.*)?\n/m;
    const line = empty.exec(ended);
    if (line && range && range[0] < line.index + line[0].length)
      return ended.replace(empty, (_line, comment = '') => `sources:${comment}\n${item(2)}`);
  }
  if (isSeq(list)) list.add(document.createNode(source));
  else document.set('sources', document.createNode([source]));
  return document.toString({ lineWidth: 0 });
}

/** Adds a source to the config file, once the result has loaded and `approve` has passed it. */
export async function addSource(
  file: string,
  source: object,
  approve: (config: Config) => Promise<void>,
): Promise<void> {
  await rewriteConfig(file, (text) => withSource(text, source), approve).catch((error) => {
    throw new DavitError(`${messageOf(error)}\nThe source was not added.`);
  });
}
