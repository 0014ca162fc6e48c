import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { folderWith } from '../support/folders.js';
import { DAVIT } from '../support/homelab.js';
import { attempt } from '../support/processes.js';
import { CHECKOUT, kept, RELEASES } from '../support/releases/fixtures.js';
import { type Input, parseOnly, readHelp } from '../support/releases/help.js';
import { lostFields } from '../support/releases/outputs.js';
import { narrowings, type Schema } from '../support/releases/schemas.js';
import {
  copiesOf,
  emptyValues,
  lostLines,
  markOf,
  presetCopiesOf,
  renderSetup,
  setupsOf,
} from '../support/releases/templates.js';

const SAMPLES: Record<string, string> = {
  url: 'https://git.example.com/me/blog.git',
  domain: 'home.example.com',
  release: '3',
  lines: '20',
  port: '8080',
  run: '12',
  id: '5c1e09ab',
  folder: '/srv/my-folder',
};
/** Flags that a command cannot do without, which its help does not mark. */
const REQUIRED_FLAGS: Record<string, string[]> = { move: ['--to', 'my-profile'] };

/** The ways to fill in an argument or flag: one for each choice. */
function valuesOf({ takes, choices, many }: Input): string[][] {
  if (!takes) return [[]];
  const values = choices.length > 0 ? choices : [SAMPLES[takes] ?? `my-${takes}`];
  return [...values.map((value) => [value]), ...(many ? [[values[0], values[1] ?? 'another']] : [])];
}

const texts = (values: object = {}) => Object.values(values).flat().map(String);

// What was written against a release must work with every later one. test/e2e/releases.test.ts has the rest.
describe.each(RELEASES)('%s', (release) => {
  test.each(Object.entries(kept(release, 'help', '.txt')))('%s takes what its help offered', async (_name, text) => {
    const help = readHelp(text);
    help.command.push(...(REQUIRED_FLAGS[help.command.join(' ')] ?? []));
    const required = help.arguments.filter((each) => each.required).flatMap((each) => valuesOf(each)[0]);
    const bare = [...help.command, ...required];
    // Each check is a few command lines, and what must hold of how they are read.
    const lines: string[][] = [];
    const checks: (() => void)[] = [];
    const parsed = (line: string[]) => results[lines.indexOf(line)];
    const accepts = (line: string[], more?: (result: ReturnType<typeof parsed>, label: string) => void) => {
      lines.push(line);
      checks.push(() => {
        const label = `davit ${line.join(' ')}`;
        expect(parsed(line).exitCode === 0 ? undefined : parsed(line).error, label).toBeUndefined();
        more?.(parsed(line), label);
      });
    };
    const meansTheSame = (line: string[], other: string[]) =>
      accepts(line, (result, label) => expect(result, label).toEqual(parsed(other)));

    const isGroup = help.subcommands.length > 0;
    accepts(isGroup ? [...bare, 'help', help.subcommands[0]] : bare);
    for (const [index, argument] of help.arguments.entries()) {
      const before = [...help.command, ...help.arguments.slice(0, index).flatMap((each) => valuesOf(each)[0])];
      for (const values of valuesOf(argument))
        accepts([...before, ...values, ...required.slice(index + 1)], (result, label) =>
          expect(texts([result.arguments?.[index]]), label).toEqual(values),
        );
      if (argument.fallback) meansTheSame([...before, argument.fallback], bare);
    }
    for (const flag of help.flags) {
      const [first, ...others] = flag.flags;
      const endsEarly = flag.flags.some((each) => ['--help', '--version'].includes(each));
      // A group's other flags are tried with its commands, whose help lists them too.
      if (isGroup && !endsEarly) continue;
      for (const values of valuesOf(flag)) {
        const line = [...bare, first, ...values];
        accepts(line, ({ options, exitCode }, label) => {
          if (endsEarly) expect(exitCode, label).toBe(0);
          else if (flag.takes) expect(texts(options), label).toEqual(expect.arrayContaining(values));
          else expect(options, label).not.toEqual(parsed(bare).options);
        });
        for (const other of others) meansTheSame([...bare, other, ...values], line);
      }
      if (flag.fallback) meansTheSame([...bare, first, flag.fallback], bare);
    }

    const results = await parseOnly(lines);
    for (const check of checks) check();
  });

  // test/unit/reference.test.ts keeps schemas/ in step with what davit takes.
  test.each(Object.entries(kept(release, 'schemas', '.json')))('%s takes all that it took', (name, text) => {
    const current = readFileSync(join(CHECKOUT, `schemas/${name}.json`), 'utf8');
    expect(narrowings(JSON.parse(text), JSON.parse(current))).toEqual([]);
  });

  // A profile's schema cannot say what is required, since a profile may extend another.
  test.each([
    ['built in', {}],
    ['copied', presetCopiesOf(release)],
  ])('a profile needs only its domain, and takes each preset, %s', async (_how, copies) => {
    const presets = Object.keys(kept(release, 'templates/presets', '.yaml'));
    // An external site needs a port, which only its preset gives it here.
    const external = presets.map((preset) => ({ name: preset, host: '192.0.2.20', preset }));
    const cwd = folderWith({
      ...copies,
      'davit.yaml': { sources: [] },
      'profiles/home.yaml': { domain: 'home.test' },
      'profiles/nas.yaml': { domain: 'nas.test', docker: 'ssh://nas.test', external },
    });
    const { stdout } = await attempt([process.execPath, DAVIT, 'validate', 'davit.yaml', '--json'], { cwd });
    expect(JSON.parse(stdout).problems.filter(({ severity }) => severity === 'error')).toEqual([]);
  });

  const setups = setupsOf(release);

  test('the sites that its templates are tried with use every option', () => {
    const { properties } = JSON.parse(kept(release, 'schemas', '.schema.json')['x-davit']);
    const [{ items }] = (properties.sites.anyOf ?? [properties.sites]).filter((form) => form.items);
    const used = Object.values(setups).flatMap(({ apps }) =>
      Object.values(apps).flatMap(({ site }) => Object.keys(site)),
    );
    expect(Object.keys(items.properties).filter((key) => !used.includes(key))).toEqual(['preset']);
  });

  test.each(Object.keys(setups))('copies of all its templates render every line that they did: %s', (name) => {
    const caddyfile = renderSetup(setups[name], folderWith(copiesOf(release)));
    expect(lostLines(kept(release, 'rendered', '.caddyfile')[name], caddyfile)).toEqual([]);
    expect(emptyValues(caddyfile)).toEqual([]);
  });

  test.each(Object.keys(kept(release, 'templates', '.liquid')))(
    'a copy of %s alone is used, and gets its values',
    (name) => {
      const folder = folderWith(copiesOf(release, name));
      const rendered = Object.values(setups)
        .map((setup) => renderSetup(setup, folder))
        .join('');
      expect(rendered.includes(markOf(name)), 'It is no longer rendered').toBe(true);
      expect(emptyValues(rendered)).toEqual([]);
    },
  );
});

describe('the comparisons', () => {
  const mapping = (key: Schema, more = {}) => ({
    type: 'object',
    properties: { key },
    additionalProperties: false,
    ...more,
  });
  const [text, number] = [{ type: 'string' }, { type: 'integer', minimum: 1, maximum: 9 }];
  const pairs: [string, Schema, Schema][] = [
    ['a key', mapping(text), mapping(text, { properties: { key: text, other: text } })],
    ['a required key', mapping(text, { required: ['key'] }), mapping(text)],
    ['a type', mapping(text), mapping({ anyOf: [number, text] })],
    ['a value', { ...text, enum: ['a'] }, { ...text, enum: ['a', 'b'] }],
    ['a list of values', { ...text, enum: ['a'] }, text],
    ['a minimum', number, { ...number, minimum: 0 }],
    ['a maximum', { type: 'array', items: number }, { type: 'array', items: { ...number, maximum: 10 } }],
    ['a new bound', { type: 'array', maxItems: 3 }, { type: 'array' }],
    ['a pattern', { ...text, pattern: '^[a-z]+$' }, { ...text, pattern: '^[a-z_]+$' }],
    ['a new pattern', { ...text, pattern: '^a' }, text],
    ['a default', text, { ...text, default: 'a' }],
    ['a free key', { type: 'object', additionalProperties: text }, { type: 'object' }],
  ];

  test.each(pairs)('a schema may widen, and not narrow, by %s', (_what, narrow, wide) => {
    expect(narrowings(narrow, wide)).toEqual([]);
    expect(narrowings(wide, narrow)).not.toEqual([]);
  });

  test('an output may gain fields, and not lose or change them', () => {
    const before = { apps: [{ name: 'blog', head: null, urls: ['a'] }] };
    expect(lostFields(before, { ok: true, apps: [{ name: 'wiki', head: 'abc', urls: ['b', 'c'] }] })).toEqual([]);
    expect(lostFields(before, { apps: [{ name: null, urls: [1] }] })).toEqual([
      '.apps[].name: is null, and was string',
      '.apps[].head: is gone',
      '.apps[].urls[]: is number, and was string',
    ]);
  });
});
