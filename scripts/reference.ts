// Writes schemas/*.json and docs/reference.md from the zod schemas that davit checks files with.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { agentSchema } from '../src/config/schema/agent.js';
import { appSchema } from '../src/config/schema/app.js';
import { profileSchema } from '../src/config/schema/profile.js';
import { middlewareSchema } from '../src/config/schema/site.js';
import { byteSize, duration } from '../src/config/schema/values.js';
import { packagePath } from '../src/package/files.js';

interface Schema {
  type?: string | string[];
  description?: string;
  default?: unknown;
  pattern?: string;
  format?: string;
  enum?: unknown[];
  const?: unknown;
  anyOf?: Schema[];
  oneOf?: Schema[];
  items?: Schema;
  required?: string[];
  properties?: Record<string, Schema>;
  additionalProperties?: Schema | boolean;
  $ref?: string;
}

const DRAFT = 'http://json-schema.org/draft-07/schema#';
const COMPOSE_SPEC = 'https://raw.githubusercontent.com/compose-spec/compose-spec/main/schema/compose-spec.json';

function toJsonSchema(schema: z.ZodType): Schema {
  return z.toJSONSchema(schema, {
    target: 'draft-7',
    io: 'input',
    unrepresentable: 'any',
    // Zod leaves out the default of any value that is transformed.
    override: ({ zodSchema, jsonSchema }) => {
      if (zodSchema instanceof z.ZodDefault) jsonSchema.default = zodSchema.def.defaultValue;
    },
  }) as Schema;
}

/** Editors see a file before its variables are filled in, so any plain value may be one. */
function allowVariables(schema: Schema): Schema {
  const {
    description,
    default: fallback,
    properties,
    items,
    anyOf,
    oneOf,
    additionalProperties: values,
    ...rest
  } = schema;
  const notes = { description, default: fallback };
  if (anyOf ?? oneOf) return { ...notes, ...rest, anyOf: (anyOf ?? oneOf)?.map(allowVariables) };
  if (items) return { ...schema, items: allowVariables(items) };
  if (rest.type === 'object') {
    return {
      ...schema,
      properties:
        properties && Object.fromEntries(Object.entries(properties).map(([key, each]) => [key, allowVariables(each)])),
      additionalProperties: typeof values === 'object' ? allowVariables(values) : values,
    };
  }
  const takesAnyText = rest.type === 'string' && !rest.pattern && !rest.enum && !rest.format && !rest.const;
  return takesAnyText || rest.type === 'null'
    ? schema
    : { ...notes, anyOf: [rest, { $ref: '#/definitions/variable' }] };
}

function forEditors(title: string, schema: Schema): object {
  const variable = { type: 'string', pattern: '\\$[{A-Za-z_]' };
  return { $schema: DRAFT, title, ...allowVariables(schema), definitions: { variable } };
}

function forms(schema: Schema): Schema[] {
  return (schema.anyOf ?? schema.oneOf)?.flatMap(forms) ?? [schema];
}

const NAMED_PATTERNS = new Map([
  [toJsonSchema(duration).pattern, 'duration'],
  [toJsonSchema(byteSize).pattern, 'size'],
]);
const TYPE_NAMES: Record<string, string> = { string: 'text', integer: 'number', array: 'list', object: 'mapping' };

function typeOf(schema: Schema): string {
  const names = forms(schema).flatMap((form) => {
    const choices = form.enum ?? ('const' in form ? [form.const] : undefined);
    if (choices) return choices.map((choice) => `\`${choice}\``);
    return NAMED_PATTERNS.get(form.pattern) ?? [form.type ?? []].flat().map((type) => TYPE_NAMES[type] ?? type);
  });
  const distinct = [...new Set(names)].filter((name) => name !== 'null').join(', ');
  return distinct.replace('text, number, boolean', 'text');
}

function defaultOf({ default: value }: Schema): string {
  if (value === undefined || /^(\[\]|\{\})$/.test(JSON.stringify(value))) return '';
  return `\`${Array.isArray(value) ? `[${value.join(', ')}]` : typeof value === 'object' ? JSON.stringify(value) : value}\``;
}

/** The mappings that a value can be, itself or as the items of a list. */
function mappings(schema: Schema): Schema[] {
  return forms(schema).flatMap((form) => (form.items ? mappings(form.items) : form.properties ? [form] : []));
}

function rows(schema: Schema, skip: (path: string) => boolean, prefix = ''): string[] {
  const all = mappings(schema).flatMap(({ properties = {}, required = [] }) =>
    Object.entries(properties).flatMap(([key, value]) => {
      if (skip(prefix + key)) return [];
      const cells = [`\`${prefix}${key}\``, typeOf(value), required.includes(key) ? 'required' : defaultOf(value)];
      const row = `| ${[...cells, value.description ?? ''].map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
      const isList = forms(value).every((form) => form.items || form.type === 'null');
      return [row, ...rows(value, skip, `${prefix}${key}${isList ? '[]' : ''}.`)];
    }),
  );
  return [...new Set(all)];
}

function table(schema: Schema, skip: (path: string) => boolean = () => false): string {
  return ['| Key | Type | Default | Meaning |', '| --- | --- | --- | --- |', ...rows(schema, skip)].join('\n');
}

function child(schema: Schema, key: string): Schema {
  return mappings(schema)[0]?.properties?.[key] ?? {};
}

function page(agent: Schema, profile: Schema, app: Schema): string {
  const site = child(app, 'sites');
  const asInSite = (schema: Schema) => (key: string) =>
    !key.includes('.') && JSON.stringify(child(schema, key)) === JSON.stringify(child(site, key));
  const [route, external] = [child(site, 'routes'), child(profile, 'external')];
  const routeKeys = Object.keys(mappings(route)[0]?.properties ?? {}).filter(asInSite(route));
  const middlewareKeys = Object.keys(middlewareSchema.shape);
  return `# Reference

Every key of every file. \`npm run reference\` writes this page and \`schemas/\` from the schemas in \`src/config/schema\`.

A duration is written as \`30s\`, \`5m\`, \`1h30m\` or \`7d\`, and a size as \`100MB\` or \`10GiB\`. Any value can be \`\${VAR}\` or
\`\${VAR:-default}\`. In \`davit.yaml\` and profiles, variables come from the environment or the \`.env\` beside \`davit.yaml\`.

## Editor completion

With the YAML language server, a first line such as this one gives completion and checks. Use \`profile.schema.json\` for
a profile, and \`compose.schema.json\` for a Compose file; the latter joins Compose's own schema and \`x-davit.schema.json\`.

\`\`\`yaml
# yaml-language-server: $schema=/path/to/davit/schemas/davit.schema.json
\`\`\`

## davit.yaml

${table(agent, (path) => path.startsWith('sources[].'))}

### A source

${table(child(agent, 'sources'))}

## A profile

${table(profile, (path) => path.startsWith('external[].'))}

### An external site

It also takes the keys of [a site](#a-site), except \`service\`, \`routes\`, \`static\` and \`php\`.

${table(external, asInSite(external))}

### A middleware

An entry of \`middlewares\` takes these keys of [a site](#a-site): ${middlewareKeys.map((key) => `\`${key}\``).join(', ')}.
[Labels](labels.md) says when it is used.

## x-davit

${table(app, (path) => path.startsWith('sites[].'))}

### A site

${table(site, (path) => path.startsWith('routes[].'))}

### A route

It also takes these keys of a site: ${routeKeys.map((key) => `\`${key}\``).join(', ')}.

${table(route, asInSite(route))}
`;
}

/** The generated files, by their path in the package. */
export function referenceFiles(): Record<string, string> {
  const [agent, profile, app] = [toJsonSchema(agentSchema), toJsonSchema(profileSchema), toJsonSchema(appSchema)];
  const json = (value: object): string => `${JSON.stringify(value, null, 2)}\n`;
  return {
    'schemas/davit.schema.json': json(forEditors('davit.yaml', agent)),
    // A profile may get its required keys from the one that it extends.
    'schemas/profile.schema.json': json(forEditors('A davit profile', { ...profile, required: undefined })),
    'schemas/x-davit.schema.json': json(forEditors('x-davit in a Compose file', app)),
    'schemas/compose.schema.json': json({
      $schema: DRAFT,
      title: 'A Compose file with x-davit',
      allOf: [{ $ref: COMPOSE_SPEC }],
      properties: { 'x-davit': { $ref: 'x-davit.schema.json' } },
    }),
    'docs/reference.md': page(agent, profile, app),
  };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const [path, text] of Object.entries(referenceFiles())) {
    mkdirSync(dirname(packagePath(path)), { recursive: true });
    writeFileSync(packagePath(path), text);
  }
}
