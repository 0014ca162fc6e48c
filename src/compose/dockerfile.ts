import { unique } from '../lists.js';
import { familiarName, isImageName } from '../names/image.js';

/** What a Dockerfile takes from outside its context. */
export interface DockerfileInputs {
  /** Images that it starts from, copies from or mounts. */
  images: string[];
  /** It has an ADD of a URL or repo that no checksum pins. */
  addsRemote: boolean;
}

function instructionsOf(text: string): [keyword: string, words: string[]][] {
  const continuation = /^#\s*escape\s*=\s*`/im.test(text) ? '`' : '\\\\';
  return text
    .replace(/^\uFEFF|\r/g, '')
    .replace(/^[ \t]*#.*\n?/gm, '')
    .replace(new RegExp(`${continuation}[ \\t]*\\n`, 'g'), '')
    .split('\n')
    .map((line) => {
      const [keyword = '', ...words] = line.trim().split(/\s+/);
      return [keyword.toUpperCase(), words];
    });
}

function expand(word: string, values: Map<string, string>): string {
  const filled = word.replace(/\$\{(\w+)(?::?([-+])([^}]*))?\}|\$(\w+)/g, (_match, name, operator, other, bare) => {
    const value = values.get(name ?? bare) ?? '';
    return operator === '+' ? value && other : value || (other ?? '');
  });
  return filled.replace(/["']/g, '');
}

/** Reads just enough of a Dockerfile to know when its image is out of date. BuildKit judges the rest. */
export function readDockerfile(text: string, args: Record<string, string | null> = {}): DockerfileInputs {
  const values = new Map<string, string>();
  const stages = new Set(['scratch']);
  const named: string[] = [];
  let inStage = false;
  let addsRemote = false;
  for (const [keyword, words] of instructionsOf(text)) {
    const flags = words.filter((word) => word.startsWith('--'));
    const [first = '', , stage] = words.filter((word) => !word.startsWith('--'));
    // Only an ARG above the first FROM can be a part of an image's name.
    if (keyword === 'ARG' && !inStage) {
      for (const [name = '', ...rest] of words.map((word) => word.split('=')))
        values.set(name, (Object.hasOwn(args, name) ? args[name] : undefined) ?? expand(rest.join('='), values));
    } else if (keyword === 'FROM') {
      const image = expand(first, values);
      if (!stages.has(image.toLowerCase())) named.push(image);
      if (stage) stages.add(stage.toLowerCase());
      inStage = true;
    } else if (keyword === 'COPY' || keyword === 'RUN') {
      const sources = flags.flatMap((flag) => /^--(?:mount=(?:.*,)?)?from=([^,]+)/.exec(flag)?.[1] ?? []);
      named.push(...sources.filter((source) => !stages.has(source.toLowerCase()) && !/^\d+$/.test(source)));
    } else if (keyword === 'ADD' && !flags.some((flag) => flag.startsWith('--checksum'))) {
      addsRemote ||= words.some((word) => /^\W*(\w+:\/\/|git@)/.test(expand(word, values)));
    }
  }
  return { images: unique(named.filter(isImageName).map(familiarName)), addsRemote };
}
