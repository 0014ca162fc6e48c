import { type Document, isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from 'yaml';
import { Invalid, type Problem, refuseErrors } from './errors.js';
import { limits } from './limits.js';

export type KeyPath = readonly PropertyKey[];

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
    this.refuseDeepBrackets();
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

  private refuseDeepBrackets(): void {
    const run = new RegExp(`(?:[[{]\\s*){${limits.yamlDepth}}`).exec(this.text);
    if (!run) return;
    const line = this.text.slice(0, run.index).split('\n').length;
    throw new Invalid([{ severity: 'error', file: this.name, line, message: TOO_DEEP }]);
  }

  private syntaxProblems(): Problem[] {
    const { errors } = this.document;
    if (errors.length === 0) return [];
    // One tab or odd space confuses the parser about every line after it, so name only the cause.
    const indents = [...this.text.matchAll(/^ *([\t\u00a0])\s*\S/gm)].slice(0, 20);
    if (indents.length > 0) {
      return indents.map(({ index, 1: character }) =>
        this.errorAt(
          index,
          `This line is indented with a ${character === '\t' ? 'tab' : 'no-break space'}. Use spaces.`,
        ),
      );
    }
    return errors
      .slice(0, 1)
      .map(({ code, pos, message }) => this.errorAt(pos[0], SYNTAX[code] ?? `YAML syntax: ${message}.`));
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
        if (target && !ancestors.some((each) => each === target)) this.aliased.set(node, target);
        else
          problems.push(
            this.errorAt(offset, `*${node.source} names no finished anchor. Define &${node.source} above it.`),
          );
      },
    });
    if (this.expandedSize(this.document.contents, new Map()) > limits.yamlNodes) {
      problems.push(
        this.errorAt(0, `With its aliases expanded the file has over ${limits.yamlNodes} values. Use fewer.`),
      );
    }
    return problems;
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

  private expandedSize(start: unknown, sizes: Map<unknown, number>): number {
    const node = this.aliased.get(start) ?? start;
    if (!isMap(node) && !isSeq(node)) return 1;
    const children = isMap(node) ? node.items.flatMap((pair) => [pair.key, pair.value]) : node.items;
    const size = sizes.get(node) ?? children.reduce<number>((sum, each) => sum + this.expandedSize(each, sizes), 1);
    sizes.set(node, size);
    return size;
  }
}

const TOO_DEEP = `The file nests deeper than ${limits.yamlDepth} levels. Flatten it.`;
const SYNTAX: Record<string, string> = {
  MULTIPLE_DOCS: 'The file holds several YAML documents. Keep one, and remove the "---" line.',
  RESOURCE_EXHAUSTION: TOO_DEEP,
};

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A copy of `value` with every string in it passed through `change`. */
export function mapStrings<T>(value: T, change: (text: string, path: KeyPath) => string, path: KeyPath = []): T {
  if (typeof value === 'string') return change(value, path) as T;
  if (Array.isArray(value)) return value.map((item, index) => mapStrings(item, change, [...path, index])) as T;
  if (!isRecord(value)) return value;
  const entries = Object.entries(value).map(([key, item]) => [key, mapStrings(item, change, [...path, key])]);
  return Object.fromEntries(entries) as T;
}
