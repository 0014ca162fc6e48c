import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { keysAt } from '../../src/compose/keys.js';
import { unknownKeys } from '../../src/validation/keys.js';
import { docker } from '../support/processes.js';
import { read, webWith } from '../support/validation.js';

/** The schema that is compiled into the installed Compose. */
async function installedSchema() {
  const plugins = JSON.parse(await docker('info', '--format', '{{json .ClientInfo.Plugins}}'));
  const program = readFileSync(plugins.find(({ Name }) => Name === 'compose').Path);
  const start = program.lastIndexOf('{\n', program.indexOf('"title": "Compose Specification"'));
  return JSON.parse(program.toString('utf8', start, program.indexOf('\n}', start) + 2));
}

/** Each key as its place and name. What is under a refused key is refused with it. */
function keysOf(node, place: string, definitions): [string, string][] {
  const same = [
    node.$ref && definitions[node.$ref.split('/').at(-1)],
    node.items,
    node.oneOf,
    node.anyOf,
    node.allOf,
  ].flat();
  const named = Object.entries(node.patternProperties ?? {}).filter(([pattern]) => pattern !== '^x-');
  return [
    ...same.flatMap((each) => (each ? keysOf(each, place, definitions) : [])),
    ...named.flatMap(([, each]) => keysOf(each, `${place}.*`, definitions)),
    ...Object.entries(node.properties ?? {}).flatMap(([key, each]): [string, string][] => [
      [place, key],
      ...(keysAt(place)?.get(key) === 'refused' ? [] : keysOf(each, place ? `${place}.${key}` : key, definitions)),
    ]),
  ];
}

const schema = await installedSchema();
const keys = keysOf(schema, '', schema.$defs ?? schema.definitions);

test('every key that the installed Compose knows is passed on, done or refused', () => {
  expect(keys).toContainEqual(['services.*.volumes.bind', 'create_host_path']);
  expect(keys.filter(([place, key]) => !keysAt(place)?.has(key))).toEqual([]);
});

test('a key that is newer than davit gets a warning, wherever it stands', () => {
  const web = {
    image: 'a',
    post_stop: [],
    'x-mine': 1,
    environment: { any: '' },
    volumes: [{ target: '/a', bind: { lazy: true } }],
  };
  const problems = unknownKeys({
    model: { services: { web } },
    at: (severity, path) => `${severity} ${path.join('.')}`,
  });
  expect(problems).toEqual(['warning services.web.post_stop', 'warning services.web.volumes.0.bind.lazy']);
});

test.each([
  ['pre_start', 'pre_start: [{command: [ls]}]', ''],
  ['use_api_socket', 'use_api_socket: true', ''],
  ['provider', 'provider: {type: cloud}', ''],
  ['models', 'models: [small]', 'models: {small: {model: ai/small}}'],
])('%s is refused by line', async (key, lines, rest) => {
  const { errors } = await read(webWith(lines, rest));
  const isKnown = keys.some(([place, name]) => place === 'services.*' && name === key);
  // An older Compose refuses it first, and names one such key at a time.
  const line = !isKnown && rest ? '[56]' : '5';
  expect(errors).toContainEqual(
    expect.stringMatching(`^compose.yaml:${line}: ${isKnown ? 'davit does not support ' : '.*'}${key}`),
  );
});

test.each([
  ['services:\n  web:\n    image: ${REGISTRY}/shop:1\n', '3: "/shop:1" is not an image name'],
  ['services:\n  web:\n    image: shop:${TAG}\n', '3: "shop:" is not an image name'],
  ['services:\n  web:\n    build:\n      tags: ["${REGISTRY}/a"]\n', '4: "/a" is not an image name'],
  ['services:\n  web:\n    image: a\n    container_name: a1/../b\n', '4: "a1/../b" is not a container name'],
  ['services:\n  web:\n    image: a\n    network_mode: container:${VPN}\n', '4: "" is not a container name'],
  [
    'services:\n  web:\n    image: a\n    volumes: [data:/v]\nvolumes:\n  data:\n    name: ${A}/v\n',
    '7: "/v" is not a volume name',
  ],
  ['services:\n  web:\n    image: a\nnetworks:\n  default:\n    name: ${A}/n\n', '6: "/n" is not a network name'],
])('a name that the engine cannot take is an error by line: %j', async (text, error) => {
  expect((await read({ 'compose.yaml': text })).errors).toEqual([expect.stringContaining(`compose.yaml:${error}`)]);
});

test.each(['${UNSET}', '.', '..', 'compose.yaml/x'])('an env_file at %s is an error by line', async (path) => {
  expect((await read(webWith(`env_file: ["${path}"]`))).errors).toContainEqual(
    expect.stringMatching(/^compose.yaml:5: .* is not the path of a file/),
  );
});

test.each([
  ['secrets: [key]', 'secrets'],
  ['configs: [key]', 'configs'],
  ['build: {dockerfile_inline: FROM a, secrets: [key]}', 'secrets'],
])('with %s, a variable that is not set is an error that names it', async (lines, kind) => {
  const files = webWith(lines, `${kind}:\n  key:\n    environment: DB_PASSWORD\n`);
  expect((await read(files)).errors).toEqual([
    expect.stringMatching(/^compose.yaml:8: .* comes from DB_PASSWORD, which is not set/),
  ]);
  expect((await read({ ...files, '.env': 'DB_PASSWORD=x\n' })).errors).toEqual([]);
});

test('a path made of a variable that is made of another is followed', async () => {
  const files = {
    ...webWith('env_file: ${FOLDER}/web.env'),
    '.env': 'TOP=conf\nFOLDER=${TOP}/web\n',
    'conf/web/web.env': 'A=1\n',
  };
  expect((await read(files)).model?.services.web.environment).toEqual({ A: '1' });
});
