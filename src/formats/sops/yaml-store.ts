import { isUtf8 } from 'node:buffer';
import { type Document, isMap, isNode, isScalar, isSeq, parseAllDocuments, type Scalar } from 'yaml';
import {
  boolLeaf,
  flatten,
  floatLeaf,
  type Leaf,
  leafOf,
  type Opener,
  type Store,
  textOf,
  unicodeEscape,
} from './store.js';

const SEALED_COMMENT = /#(ENC\[AES256_GCM,[^\s\]]*,type:comment\])/g;
const SPECIAL_FLOATS: Record<string, string> = { '+Inf': '.inf', '-Inf': '-.inf', NaN: '.nan' };

interface Edit {
  start: number;
  end: number;
  text: string;
}

/** Types a value as SOPS writes them. Null gives nothing. */
function toLeaf({ source: text = '', type, tag }: Scalar): Leaf | undefined {
  if (tag?.endsWith(':binary')) return leafOf('str', text, 'base64');
  if (type !== 'PLAIN' || tag?.endsWith(':str')) return leafOf('str', text);
  if (/^(null|~|)$/i.test(text)) return undefined;
  if (/^(true|false)$/i.test(text)) return boolLeaf(text);
  if (/^-?\d+$/.test(text) && text !== '-0') return leafOf('int', text);
  const special = Object.keys(SPECIAL_FLOATS).find((name) => SPECIAL_FLOATS[name] === text);
  if (special) return leafOf('float', special);
  const isFloat = /^-?\d+(\.\d+)?(e[-+]\d+)?$/.test(text) && Number.isFinite(Number(text));
  return isFloat ? floatLeaf(Number(text)) : leafOf('str', text);
}

/** A string has quotes unless every version of YAML reads it as one without. */
function toScalar(leaf: Leaf): string {
  const text = textOf(leaf);
  if (leaf.type !== 'str') return SPECIAL_FLOATS[text] ?? text;
  if (!isUtf8(leaf.bytes)) return `!!binary ${leaf.bytes.toString('base64')}`;
  if (/^[a-z][\w./-]*$/i.test(text) && !/^(y|n|yes|no|on|off|true|false|null|e[-+]?\d+)$/i.test(text)) return text;
  return JSON.stringify(text).replace(/[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g, unicodeEscape);
}

/** Replaces what is encrypted where it stands, so that keys, tags, comments and the rest stay as SOPS wrote them. */
class Rewrite {
  private readonly edits: Edit[] = [];
  /** Where each key starts, in order. */
  private readonly keys: { start: number; path: string[] }[] = [];
  private readonly text: string;
  private readonly opener: Opener;

  constructor(text: string, opener: Opener) {
    this.text = text;
    this.opener = opener;
  }

  of(documents: Document.Parsed[]): string {
    for (const { contents } of documents) this.openNode(contents, []);
    this.openComments();
    let [result, done] = ['', 0];
    for (const { start, end, text } of this.edits.sort((a, b) => a.start - b.start)) {
      if (start >= done) [result, done] = [result + this.text.slice(done, start) + text, end];
    }
    return result + this.text.slice(done);
  }

  private openNode(node: unknown, path: string[], isItem = false): void {
    if (isScalar(node)) this.openScalar(node, path, isItem);
    else if (isSeq(node)) {
      const values = node.items.filter((item) => !(isScalar(item) && String(item.value).endsWith(',type:comment]')));
      const [start = 0, end = 0] = node.range ?? [];
      if (values.length === 0 && !node.flow) this.edits.push({ start, end, text: ' []\n' });
      else for (const item of node.items) this.openNode(item, path, true);
    } else if (isMap(node)) {
      for (const { key, value } of node.items) {
        if (!isScalar(key)) throw new Error('a key that is not text');
        const [start = 0] = key.range ?? [];
        const inner = [...path, key.source ?? ''];
        this.keys.push({ start, path: inner });
        if (path.length > 0 || key.source !== 'sops') this.openNode(value, inner);
        else
          this.edits.push({
            start,
            end: (isNode(value) && value.range?.[1]) || start,
            text: node.items[1] ? '' : '{}\n',
          });
      }
    } else if (node) throw new Error('an alias');
  }

  private openScalar(scalar: Scalar, path: string[], isItem: boolean): void {
    const written = toLeaf(scalar);
    const leaf = written && this.opener.value(written, path, isItem);
    if (!leaf || leaf === written) return;
    const [start = 0, end = 0] = scalar.range ?? [];
    // In a list, SOPS stores a comment as one more item.
    if (leaf.type === 'comment')
      this.edits.push({ start: this.text.lastIndexOf('-', start), end, text: `#${textOf(leaf)}` });
    else this.edits.push({ start, end, text: toScalar(leaf) });
  }

  private openComments(): void {
    let next = 0;
    for (const { 0: whole, 1: sealed = '', index: start } of this.text.matchAll(SEALED_COMMENT)) {
      while ((this.keys[next]?.start ?? Infinity) < start) next++;
      const around = [this.keys[next], this.keys[next - 1]].flatMap((key) => (key ? [key.path] : []));
      const paths = around.flatMap((path) => [path, ...path.map((_name, depth) => path.slice(0, depth))]);
      const plain = this.opener.comment(sealed, paths);
      if (plain) this.edits.push({ start, end: start + whole.length, text: `#${plain}` });
    }
  }
}

export function yamlStore(bytes: Buffer): Store {
  const text = new TextDecoder().decode(bytes);
  const documents = parseAllDocuments(text, { schema: 'failsafe', uniqueKeys: false, logLevel: 'silent' });
  const [error] = documents.flatMap(({ errors }) => errors);
  if (error) throw error;
  const own = documents[0]?.get('sops');
  return {
    format: 'yaml',
    metadata: new Map(isMap(own) ? flatten(own.toJSON()) : []),
    open: (opener) => Buffer.from(new Rewrite(text, opener).of(documents)),
  };
}
