import { type Document, isAlias, isMap, isNode, isScalar, isSeq, Lexer, LineCounter, parseDocument, visit } from 'yaml';
import { Invalid, type Problem, refuseErrors } from '../errors/problem.js';
import { limits } from '../limits.js';
import type { KeyPath } from './data.js';
import { readTextFile } from './text.js';

/** The size of a node with its aliases expanded. */
interface Extent {
  values: number;
  characters: number;
  depth: number;
}

/** A parsed YAML file that can say on which line a key stands. */
export class YamlFile {
  readonly name: string;
  readonly text: string;
  readonly data: unknown;
  readonly document: Document;
  private readonly lines = new LineCounter();
  private readonly aliased = new Map<unknown, unknown>();

  constructor(name: string, text: string) {
    this.name = name;
    this.text = text;
    this.refuseExcess();
    // The library's own duplicate check is quadratic.
    this.document = parseDocument(text, {
      lineCounter: this.lines,
      merge: true,
      uniqueKeys: false,
      prettyErrors: false,
    });
    refuseErrors(this.syntaxProblems());
    refuseErrors(this.structureProblems());
    try {
      this.data = this.document.toJS({ maxAliasCount: -1 });
    } catch {
      throw new Invalid([
        this.errorAt(text.indexOf('<<'), '"<<" merges mappings only. Point it at an anchored mapping.'),
      ]);
    }
  }

  /** The line of the deepest part of `path` that exists, and how many parts that is. */
  locate(path: KeyPath): { line: number; depth: number } {
    let node: unknown = this.document.contents;
    let found = { line: 1, depth: 0 };
    for (const key of path) {
      const child = this.child(node, key);
      if (!child) break;
      found = { line: this.lineAt(child.offset), depth: found.depth + 1 };
      node = child.value;
    }
    return found;
  }

  problem(severity: Problem['severity'], path: KeyPath, message: string): Problem {
    return { severity, file: this.name, line: this.locate(path).line, message };
  }

  lineAt(offset: number): number {
    return Math.max(1, this.lines.linePos(Math.max(0, offset)).line);
  }

  private child(parent: unknown, key: PropertyKey): { offset: number; value: unknown } | undefined {
    const node = this.aliased.get(parent) ?? parent;
    if (isSeq(node)) {
      // A text key finds the list item that mentions it, as in `environment: [KEY=value]`.
      const item =
        typeof key === 'number' ? node.items[key] : node.items.find((each) => this.mentions(each, String(key)));
      return isNode(item) ? { offset: item.range?.[0] ?? 0, value: item } : undefined;
    }
    if (!isMap(node)) return undefined;
    const named = (name: string): typeof node.items =>
      node.items.filter((pair) => isScalar(pair.key) && pair.key.source === name);
    const [pair] = named(String(key));
    if (pair && isNode(pair.key)) return { offset: pair.key.range?.[0] ?? 0, value: pair.value };
    const merged = named('<<').flatMap(({ value }) => (isSeq(value) ? value.items : [value]));
    return merged.map((source) => this.child(source, key)).find(Boolean);
  }

  private mentions(node: unknown, text: string): boolean {
    return isNode(node) && !!node.range && this.text.slice(node.range[0], node.range[1]).includes(text);
  }

  private errorAt(offset: number, message: string): Problem {
    return { severity: 'error', file: this.name, line: this.lineAt(offset), message };
  }

  /** Counts before parsing, which takes about a kilobyte of memory for each token. */
  private refuseExcess(): void {
    let [tokens, brackets, dashes, line] = [0, 0, 0, 1];
    for (const token of new Lexer().lex(this.text)) {
      if (token === '[' || token === '{') brackets++;
      else if (token === ']' || token === '}') brackets = Math.max(0, brackets - 1);
      else if (token === '-' || token === '?') dashes++;
      else if (token === '\n') dashes = 0;
      const message = ++tokens > limits.yamlTokens ? TOO_MANY : brackets + dashes > limits.yamlDepth && TOO_DEEP;
      if (message) throw new Invalid([{ severity: 'error', file: this.name, line, message }]);
      for (let at = token.indexOf('\n'); at >= 0; at = token.indexOf('\n', at + 1)) line++;
    }
  }

  private syntaxProblems(): Problem[] {
    const { errors } = this.document;
    // A no-break space is no error to YAML: it becomes part of the key, which then sits at the wrong level.
    if (errors.length === 0 && !this.hasIndentInKey()) return [];
    // One such slip confuses the parser about every line after it, so name only the cause.
    const slips = SLIPS.flatMap(([pattern, message]) =>
      [...this.text.matchAll(pattern)].slice(0, 20).map(({ index }) => this.errorAt(index, message)),
    );
    // A tab is fine inside a block of text, so it explains only an error that is near it.
    const errorLine = errors[0] && this.lineAt(errors[0].pos[0]);
    const isNear = ({ line }: Problem): boolean => !errorLine || Math.abs(line - errorLine) <= 2;
    if (slips.some(isNear)) return slips;
    return errors
      .slice(0, 1)
      .map(({ code, pos, message }) =>
        this.errorAt(pos[0], SYNTAX[code] ?? `YAML syntax: ${message}.${QUOTE_HINT[code] ?? ''}`),
      );
  }

  private hasIndentInKey(): boolean {
    let found = false;
    visit(this.document, {
      Scalar: (role, { type, source }) => {
        found ||= role === 'key' && type === 'PLAIN' && !!source?.startsWith('\u00a0');
      },
    });
    return found;
  }

  private structureProblems(): Problem[] {
    const problems: Problem[] = [];
    const anchors = new Map<string, unknown>();
    visit(this.document, {
      Node: (_key, node, ancestors) => {
        const offset = node.range?.[0] ?? 0;
        if (ancestors.length > 2 * limits.yamlDepth) throw new Invalid([this.errorAt(offset, TOO_DEEP)]);
        if (node.anchor) anchors.set(node.anchor, node);
        if (isMap(node)) problems.push(...this.duplicateKeys(node.items.map((pair) => pair.key)));
        if (!isAlias(node)) return;
        const target = anchors.get(node.source);
        // The library searches all anchors and aliases for each one.
        if (this.aliased.size >= limits.yamlAliases) throw new Invalid([this.errorAt(offset, TOO_MANY_ALIASES)]);
        if (target && !ancestors.some((each) => each === target)) this.aliased.set(node, target);
        else
          problems.push(
            this.errorAt(offset, `*${node.source} names no finished anchor. Define &${node.source} above it.`),
          );
      },
    });
    const { values, characters, depth } = this.expanded(this.document.contents, new Map());
    if (values > limits.yamlNodes || characters > limits.yamlCharacters) problems.push(this.errorAt(0, TOO_WIDE));
    else if (depth > limits.yamlDepth) problems.push(this.errorAt(0, TOO_DEEP));
    return problems.slice(0, limits.problems);
  }

  private duplicateKeys(keys: unknown[]): Problem[] {
    const seen = new Map<string, number>();
    return keys.filter(isScalar).flatMap(({ source = '', range }) => {
      const first = seen.get(source);
      if (first === undefined) seen.set(source, range?.[0] ?? 0);
      if (first === undefined) return [];
      return this.errorAt(range?.[0] ?? 0, `Duplicate key "${source}", first on line ${this.lineAt(first)}. Keep one.`);
    });
  }

  private expanded(start: unknown, known: Map<unknown, Extent>): Extent {
    const node = this.aliased.get(start) ?? start;
    if (!isMap(node) && !isSeq(node))
      return { values: 1, characters: isScalar(node) ? (node.source?.length ?? 0) : 0, depth: 0 };
    const children = (): unknown[] => (isMap(node) ? node.items.flatMap((pair) => [pair.key, pair.value]) : node.items);
    const add = (sum: Extent, child: unknown): Extent => {
      const { values, characters, depth } = this.expanded(child, known);
      return {
        values: sum.values + values,
        characters: sum.characters + characters,
        depth: Math.max(sum.depth, depth + 1),
      };
    };
    const extent = known.get(node) ?? children().reduce(add, { values: 1, characters: 0, depth: 1 });
    known.set(node, extent);
    return extent;
  }
}

const TOO_MANY = `The file has over ${limits.yamlTokens} YAML tokens. Split it.`;
const TOO_MANY_ALIASES = `The file uses over ${limits.yamlAliases} aliases. Use fewer.`;
const TOO_WIDE = `With its aliases expanded the file has over ${limits.yamlNodes} values or ${limits.yamlCharacters} characters. Use fewer.`;
const TOO_DEEP = `The file nests deeper than ${limits.yamlDepth} levels. Flatten it.`;
const SLIPS: [RegExp, string][] = [
  [/^ *\t[^\S\n]*[^\s#]/gm, 'This line is indented with a tab. Use spaces.'],
  [/^ *\u00a0[^\S\n]*[^\s#]/gm, 'This line is indented with a no-break space. Use spaces.'],
  [/^ *(?:- )?[\w.-]+:\u00a0/gm, 'A no-break space follows the colon. Type a plain space.'],
  [/^```/gm, 'This line is a Markdown fence. Remove it.'],
];
const SYNTAX: Record<string, string> = {
  MULTILINE_IMPLICIT_KEY:
    'YAML syntax: expected "key: value". Check the colon, the space after it and the indentation.',
  BLOCK_AS_IMPLICIT_KEY:
    'YAML syntax: a value runs into a key. Check the indentation here and on the next line, or quote the value.',
  MULTIPLE_DOCS: 'The file holds several YAML documents. Keep one, and remove the "---" line.',
  RESOURCE_EXHAUSTION: TOO_DEEP,
};

const QUOTE_HINT: Record<string, string> = {
  UNEXPECTED_TOKEN: ' If a value starts with * or holds ${…} inside brackets, put it in quotes.',
};

/** The problem as found in whichever of `files` spells out most of `path`; the last one on a tie. */
export function problemIn(files: YamlFile[], severity: Problem['severity'], path: KeyPath, message: string): Problem {
  const best = files.reduce((a, b) => (b.locate(path).depth >= a.locate(path).depth ? b : a));
  return best.problem(severity, path, message);
}

export function readYamlFile(path: string): YamlFile | undefined {
  const text = readTextFile(path);
  return text === undefined ? undefined : new YamlFile(path, text);
}
