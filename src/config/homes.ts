import * as z from 'zod';
import { agentSchema } from './schema/agent.js';
import { appSchema } from './schema/app.js';
import { profileSchema } from './schema/profile.js';

type JsonSchema = z.core.JSONSchema.BaseSchema;

const PLACES_NAMED = 2;

/** Each file's schema, with the words for a place in it. */
const FILES = new Map<z.ZodType, (path: string) => string>([
  [appSchema, (path) => `under ${['x-davit', path].filter(Boolean).join('.')} in a Compose file`],
  [agentSchema, (path) => `${path ? `under ${path} in` : 'at the top of'} davit.yaml`],
  [profileSchema, (path) => `${path ? `under ${path} in` : 'at the top of'} a profile`],
]);

function pathsWith(key: string, schema: JsonSchema, path: string[]): string[][] {
  const { properties = {}, items, anyOf = [], oneOf = [] } = schema;
  const forms = [...anyOf, ...oneOf, ...[items ?? []].flat()].filter((form) => typeof form === 'object');
  const children = Object.entries(properties).flatMap(([name, child]) =>
    typeof child === 'object' ? pathsWith(key, child, [...path, name]) : [],
  );
  return [
    ...(Object.hasOwn(properties, key) ? [path] : []),
    ...forms.flatMap((form) => pathsWith(key, form, path)),
    ...children,
  ];
}

const jsonSchemas = new Map<z.ZodType, JsonSchema>();

function placesIn(file: z.ZodType, key: string): { words: string; depth: number }[] {
  const schema = jsonSchemas.get(file) ?? z.toJSONSchema(file, { io: 'input', unrepresentable: 'any' });
  jsonSchemas.set(file, schema);
  return pathsWith(key, schema, []).map((path) => ({
    words: FILES.get(file)?.(path.join('.')) ?? '',
    depth: path.length,
  }));
}

/** Where davit takes a key that `file` refused: in that same file if anywhere, and as near to the top as can be. */
export function homesOf(key: string, file: z.ZodType): string[] {
  if (!FILES.has(file)) return [];
  const own = placesIn(file, key);
  const places = own.length > 0 ? own : [...FILES.keys()].flatMap((other) => placesIn(other, key));
  const top = Math.min(...places.map(({ depth }) => depth));
  return [...new Set(places.filter(({ depth }) => depth === top).map(({ words }) => words))].slice(0, PLACES_NAMED);
}
