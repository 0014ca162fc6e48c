import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';

export interface Schema {
  type?: string | string[];
  anyOf?: Schema[];
  oneOf?: Schema[];
  enum?: unknown[];
  const?: unknown;
  pattern?: string;
  required?: string[];
  properties?: Record<string, Schema>;
  additionalProperties?: Schema | boolean;
  propertyNames?: Schema;
  items?: Schema;
  $ref?: string;
  [keyword: string]: unknown;
}

const NOTES = ['$schema', 'title', 'description', 'definitions', 'deprecated', 'examples', 'default'];
const UNDERSTOOD = [
  'type',
  'const',
  'pattern',
  'required',
  'properties',
  'additionalProperties',
  'propertyNames',
  'items',
];
const json = JSON.stringify;

/** The alternatives of a schema, each with one type and at most one value. */
function formsOf(schema: Schema, root: Schema): Schema[] {
  const { anyOf, oneOf, enum: values, ...rest } = schema;
  const forms = (all: Schema[]) => all.flatMap((each) => formsOf(each, root));
  if (schema.$ref?.startsWith('#')) {
    const steps = schema.$ref.split('/').slice(1);
    return forms([steps.reduce((at, key) => at[key] as Schema, root)]);
  }
  const alternatives = anyOf ?? oneOf;
  if (alternatives) return forms(alternatives.map((each) => ({ ...rest, ...each })));
  if (values) return forms(values.map((value) => ({ ...rest, const: value })));
  return Array.isArray(schema.type) ? forms(schema.type.map((type) => ({ ...rest, type }))) : [schema];
}

const drawn = new Map<string, string[]>();

function textsOf(pattern: string) {
  // fast-check cannot draw from a look-ahead, so that only filters.
  const draw = () => fc.stringMatching(new RegExp(pattern.replace(/\(\?[!=][^)]*\)/g, '')));
  const texts = drawn.get(pattern) ?? fc.sample(draw(), { seed: 4, numRuns: 500 });
  drawn.set(pattern, texts);
  return texts.filter((text) => new RegExp(pattern).test(text));
}

/** Whether one pattern takes all that another does cannot be read off them, so texts are drawn from the earlier one. */
function refusedText(before: Schema, pattern: string) {
  const { minLength = 0, maxLength = Infinity } = before;
  return ('const' in before ? [String(before.const)] : textsOf(before.pattern ?? '^.*$'))
    .filter(({ length }) => length >= Number(minLength) && length <= Number(maxLength))
    .find((text) => !new RegExp(pattern).test(text));
}

/** What the earlier schema took and the later one does not, or takes to mean something else. */
export function narrowings(earlier: Schema, later: Schema): string[] {
  const asSchema = (schema: Schema | boolean = true) => (schema === true ? {} : schema);

  function* ofLimits(before: Schema, now: Schema, path: string) {
    for (const [keyword, limit] of Object.entries(now)) {
      if ([...NOTES, ...UNDERSTOOD].includes(keyword) || isDeepStrictEqual(before[keyword], limit)) continue;
      const own = typeof before.const === 'string' ? before.const.length : before.const;
      const was = Number(before[keyword] ?? own);
      if (/^(min|exclusiveMin)/.test(keyword) && was >= Number(limit)) continue;
      if (/^(max|exclusiveMax)/.test(keyword) && was <= Number(limit)) continue;
      yield `${path}: ${keyword} is ${json(limit)}, and was ${json(before[keyword]) ?? 'not set'}`;
    }
    const refused = now.pattern && now.pattern !== before.pattern ? refusedText(before, now.pattern) : undefined;
    if (refused !== undefined) yield `${path}: no longer takes ${json(refused)}`;
  }

  function* ofParts(before: Schema, now: Schema, path: string) {
    for (const key of now.required ?? []) if (!before.required?.includes(key)) yield `${path}.${key}: became required`;
    for (const [key, schema] of Object.entries(before.properties ?? {})) {
      const heir = now.properties?.[key];
      yield* heir ? compare(schema, heir, `${path}.${key}`) : [`${path}.${key}: is gone`];
    }
    const [others, othersNow] = [asSchema(before.additionalProperties), asSchema(now.additionalProperties)];
    if (others && before.type === 'object') {
      yield* othersNow ? compare(others, othersNow, `${path}.*`) : [`${path}: takes only listed keys`];
      yield* compare(before.propertyNames ?? { type: 'string' }, now.propertyNames ?? {}, `${path} (keys)`);
    }
    if (now.items) yield* compare(before.items ?? {}, now.items, `${path}[]`);
  }

  function* compare(before: Schema, now: Schema, path: string): Generator<string> {
    if ('default' in before && !isDeepStrictEqual(before.default, now.default))
      yield `${path}: the default is ${json(now.default)}, and was ${json(before.default)}`;
    for (const form of formsOf(before, earlier)) {
      const heirs = formsOf(now, later)
        .filter(({ type }) => !type || type === form.type || (type === 'number' && form.type === 'integer'))
        .filter((each) => !('const' in each) || each.const === form.const)
        // Drawing texts is slow, so one with the same pattern is tried first.
        .sort((a, b) => Number(b.pattern === form.pattern) - Number(a.pattern === form.pattern));
      let fewest: string[] | undefined;
      for (const heir of heirs) {
        const faults = [...ofLimits(form, heir, path), ...ofParts(form, heir, path)];
        if (!fewest || faults.length < fewest.length) fewest = faults;
        if (fewest.length === 0) break;
      }
      yield* fewest ?? [`${path}: no longer takes ${json(form.const) ?? form.type ?? 'any value'}`];
    }
  }

  return [...compare(earlier, later, '')];
}
